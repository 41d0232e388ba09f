/** Every way in which Sepal says no. The HTTP layer gives each its status. */
export type RefusalCode =
  | "malformed"
  | "unauthorised"
  | "forbidden"
  | "not-allowed"
  | "banned"
  | "not-found"
  | "too-slow"
  | "wrong-hash"
  | "length-required"
  | "too-large"
  | "over-quota"
  | "wrong-type"
  | "bad-range"
  | "bad-media"
  | "rate-limited"
  | "bad-origin"
  | "unavailable"
  | "no-space";

interface RefusalOptions extends ErrorOptions {
  /** Seconds after which the same request may succeed. */
  retryAfter?: number;
}

/** A no whose message is safe to show to anyone. Internals go in `cause`, which only the log sees. */
export class Refusal extends Error {
  readonly code: RefusalCode;
  readonly retryAfter: number | undefined;

  constructor(code: RefusalCode, message: string, options: RefusalOptions = {}) {
    super(message, options);
    this.code = code;
    this.retryAfter = options.retryAfter;
  }
}

/** Something that the person running Sepal must change. Its message says what, and needs no stack trace. */
export class SetupError extends Error {}

/** What to say wherever a store is found without its catalogue. */
export const IF_LOST = "If its database is lost, restore a backup or run sepal recover.";

/** The error at the end of a chain of causes. */
export function rootCause(error: unknown): unknown {
  if (error instanceof AggregateError && error.errors.length > 0) return rootCause(error.errors[0]);
  return error instanceof Error && error.cause !== undefined ? rootCause(error.cause) : error;
}

/** The first code along a chain of causes that a system call or a driver gave, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  const own = error instanceof Refusal ? undefined : (error as NodeJS.ErrnoException).code;
  return typeof own === "string" ? own : errorCode(error.cause);
}

/** An error's message as one line. */
export function errorMessage(error: unknown): string {
  const message = error instanceof Error ? error.message || (errorCode(error) ?? error.name) : String(error);
  return message.replace(/\s+/g, " ").trim();
}

/** Gives `undefined` in place of the error for a file that does not exist. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}
