import type { HttpBindings } from "@hono/node-server";
import type { Core } from "../blobs/core.ts";
import { CORS_HEADERS } from "./cors.ts";
import { sendVerdict, verdictOn } from "./refusals.ts";

/** What happens around every request, whichever route takes it. */
export function beginExchange({ log }: Core, { incoming, outgoing }: HttpBindings): void {
  for (const [name, value] of Object.entries(CORS_HEADERS)) outgoing.setHeader(name, value);

  // Silence is the client's fault unless the request is in and the server has yet to answer.
  outgoing.on("timeout", () => {
    if (!incoming.complete || outgoing.headersSent) incoming.socket.destroy();
  });

  const level =
    incoming.method === "GET" || incoming.method === "HEAD" || incoming.method === "OPTIONS"
      ? "debug"
      : "info";
  if (!log.isLevelEnabled(level)) return;
  const start = performance.now();
  outgoing.once("close", () => {
    const status = outgoing.headersSent ? outgoing.statusCode : "abandoned";
    const facts = {
      status,
      ms: Math.round(performance.now() - start),
      reason: outgoing.getHeader("X-Reason"),
    };
    log[level]({ ...describeRequest({ incoming, outgoing }), ...facts }, "request");
  });
}

/** The one place where an error becomes a reply. */
export function refuse({ log, timings }: Core, exchange: HttpBindings, error: unknown): void {
  const verdict = verdictOn(error);
  if (verdict.status >= 500) {
    log[verdict.code === "bug" ? "error" : "warn"](
      { ...describeRequest(exchange), err: error },
      verdict.message,
    );
  }
  // Once a body has begun, cutting it short is the only way left to say that it is not to be trusted.
  if (exchange.outgoing.headersSent) exchange.outgoing.destroy();
  else sendVerdict(exchange, verdict, timings.linger);
}

/** Leaves out the headers and the query, where tokens travel. */
function describeRequest({ incoming }: HttpBindings): Record<string, string | undefined> {
  return { method: incoming.method, path: incoming.url?.split("?", 1)[0]?.slice(0, 200) };
}
