import { Readable } from "node:stream";
import { z } from "zod";
import { readAtMost } from "../../base/bounded-body.ts";
import { errorMessage, rootCause, SetupError } from "../../base/errors.ts";
import { isProxyLimit, type Reply, Unreachable } from "../../base/sending/transport.ts";
import { parseJson } from "../../base/text.ts";
import { formatBytes, MiB } from "../../base/units.ts";

/** Some servers give a whole list in one reply. This is room for 100,000 files. */
const MAX_REPLY = 64 * MiB;

export interface Request {
  method: string;
  path: string;
  headers?: Record<string, string>;
  body?: AsyncIterable<Uint8Array> | Uint8Array[];
  signal?: AbortSignal;
}

/** Throws `Unreachable` when the network fails. The body's own failure is thrown as it is. */
export async function send(server: string, { path, body, ...options }: Request): Promise<Reply> {
  // It is slow to load, and every command loads this file.
  const { request } = await import("undici");
  try {
    const reply = await request(server + path, {
      ...options,
      body: body && Readable.from(body),
      // Parts follow each other, and a connection takes a while to reach its speed.
      reset: options.method !== "PATCH",
    });
    const bytes = await readAtMost(reply.body, MAX_REPLY);
    if (!bytes)
      throw new SetupError(`${server} answered with more than the limit of ${formatBytes(MAX_REPLY)}.`);
    return {
      status: reply.statusCode,
      header: (name) => reply.headers[name]?.toString(),
      text: new TextDecoder().decode(bytes),
    };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new Unreachable(options.signal?.aborted ? "it has gone silent" : errorMessage(rootCause(error)));
  }
}

/** What went wrong, for people. */
export function describeFailure(server: string, failure: Reply | Unreachable): string {
  if (failure instanceof Unreachable) return `Cannot reach ${server} (${failure.message}).`;
  const { status, header, text } = failure;
  const message = z.object({ message: z.string() }).safeParse(parseJson(text)).data?.message;
  const moved = header("location") && `it has moved to ${header("location")}`;
  const limited =
    isProxyLimit(failure) && !/^[^<]/.test(text)
      ? "A proxy in front of it takes nothing this large."
      : undefined;
  const reason =
    moved ?? header("x-reason") ?? message ?? limited ?? (text.startsWith("<") ? "" : text.slice(0, 200));
  return `${server} answered ${status}${reason ? `: ${errorMessage(reason)}` : "."}`;
}
