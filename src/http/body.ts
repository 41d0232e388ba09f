import type { IncomingMessage } from "node:http";
import type { HttpBindings } from "@hono/node-server";
import { Refusal } from "../base/errors.ts";

const invited = new WeakSet<IncomingMessage>();

/** Whether the client is holding its body back until it hears `100 Continue`. */
export function awaitsInvitation(request: IncomingMessage): boolean {
  return request.headers.expect?.toLowerCase() === "100-continue" && !invited.has(request);
}

/** The request's body. A client that asked first is told to send it only once this is read. */
export async function* requestBody({ incoming, outgoing }: HttpBindings): AsyncIterable<Buffer> {
  if (awaitsInvitation(incoming)) {
    invited.add(incoming);
    outgoing.writeContinue();
  }
  try {
    // Stopping early must leave the connection open, or the client could not be told why.
    yield* incoming.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw new Refusal("malformed", "The connection ended before the body did.", { cause });
  }
}
