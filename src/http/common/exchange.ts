import { randomBytes } from "node:crypto";
import type { HttpBindings } from "@hono/node-server";
import { Refusal } from "../../base/errors.ts";
import type { Timings } from "../../base/timings.ts";
import type { Core } from "../../core.ts";
import { CORS_HEADERS } from "./cors.ts";
import { clientAddress } from "./origin.ts";
import { type ErrorReply, errorReplyFor, sendError } from "./refusals.ts";

/** nginx's status for a client that left before the reply. */
const ABANDONED = 499;
const UUID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/gi;

interface Metrics {
  countRefusal(code: string): void;
  countRequest(method: string, route: string, status: number, seconds: number): void;
}

/** What happens around one request and its reply, whichever route takes it: CORS, silence, metrics and the log. */
export class Exchange implements HttpBindings {
  readonly incoming: HttpBindings["incoming"];
  readonly outgoing: HttpBindings["outgoing"];
  /** The pattern of the route that took the request. */
  route = "other";
  readonly arrivedAt = performance.now();
  readonly #core: Core;
  readonly #metrics: Metrics;
  #id: string | undefined;
  #reply: ErrorReply | undefined;
  #left: AbortController | undefined;

  constructor(core: Core, metrics: Metrics, { incoming, outgoing }: HttpBindings) {
    this.incoming = incoming;
    this.outgoing = outgoing;
    this.#core = core;
    this.#metrics = metrics;
  }

  get timings(): Timings {
    return this.#core.timings;
  }

  /** Aborts when the client leaves before its reply has begun. */
  get signal(): AbortSignal {
    this.#left ??= new AbortController();
    return this.#left.signal;
  }

  /** Readies the reply for a handler that takes its time. */
  prepare(): void {
    const { incoming, outgoing } = this;
    for (const [name, value] of Object.entries(CORS_HEADERS)) outgoing.setHeader(name, value);
    // Silence is the client's fault unless the request is in and the server has yet to answer.
    outgoing.on("timeout", () => {
      if (!incoming.complete || outgoing.headersSent) incoming.socket.destroy();
    });
    outgoing.on("close", () => {
      if (outgoing.headersSent) return;
      this.#left ??= new AbortController();
      this.#left.abort(new Refusal("cancelled", "The connection ended before the reply."));
    });
  }

  /** The one place where an error becomes a reply. */
  refuse(error: unknown): void {
    const { log, timings } = this.#core;
    const reply = errorReplyFor(error);
    reply.message = this.#core.reword(reply.message);
    this.#reply = reply;
    this.#metrics.countRefusal(reply.code);
    const isOurFault = reply.status >= 500;
    if (isOurFault)
      log[reply.code === "bug" ? "error" : "warn"]({ ...this.#describe(), err: error }, reply.message);
    else if (error instanceof Refusal && error.cause !== undefined)
      log.debug({ ...this.#describe(), err: error }, reply.message);
    // Once a body has begun, cutting it short is the only way left to say that it is not to be trusted.
    if (this.outgoing.headersSent) this.outgoing.destroy();
    else sendError(this, { ...reply, requestId: isOurFault ? this.#id : undefined }, timings.linger);
  }

  /** Called when the handler is done. */
  finish(): void {
    const { log } = this.#core;
    const { method = "" } = this.incoming;
    const elapsed = performance.now() - this.arrivedAt;
    const status = this.incoming.errored || this.#left?.signal.aborted ? ABANDONED : this.outgoing.statusCode;
    this.#metrics.countRequest(method, this.route, status, elapsed / 1000);
    const level = method === "GET" || method === "HEAD" || method === "OPTIONS" ? "debug" : "info";
    if (log.isLevelEnabled(level))
      log[level](
        { ...this.#describe(), status, ms: Math.round(elapsed), reason: this.#reply?.message },
        "request",
      );
  }

  /** Leaves out the headers and the query, where tokens travel, and the secret of a processing URL. */
  #describe(): Record<string, string | undefined> {
    const { incoming } = this;
    this.#id ??= randomBytes(8).toString("hex");
    const address = clientAddress(incoming, this.#core.settings)?.toString();
    return {
      id: this.#id,
      address,
      method: incoming.method,
      path: incoming.url?.split("?", 1)[0]?.slice(0, 200).replace(UUID, ":id"),
    };
  }
}
