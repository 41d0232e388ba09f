import { isRefusal, Refusal } from "../../base/errors.ts";
import type { Settings } from "../../settings/schema.ts";
import { type Context, header } from "./context.ts";
import { publicUrl } from "./origin.ts";

/** Whether the sender wants a file published even if it holds a position. */
export function keepsLocation(c: Context): boolean {
  return header(c, "x-keep-location")?.toLowerCase() === "true";
}

/** Many apps can neither optimise nor insist, and show only the reason. So it says what a person can do in any of them. */
export function withLocationAdvice(c: Context, settings: Settings, error: unknown): unknown {
  if (!isRefusal(error, "holds-location")) return error;
  const page = `${publicUrl(c.env.incoming, settings)}/`;
  return new Refusal(error.code, `${error.message} Share it without its location, or upload it at ${page}`);
}
