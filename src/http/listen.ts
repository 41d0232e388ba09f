import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { getRequestListener, type HttpBindings } from "@hono/node-server";
import { errorCode, errorMessage, Refusal, SetupError } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { KiB } from "../base/units.ts";
import type { Core } from "../core.ts";
import { localUrl, type Settings } from "../settings/schema.ts";
import { createApp, type Services } from "./app.ts";
import { Exchange } from "./common/exchange.ts";
import { sendErrorOnSocket } from "./common/refusals.ts";
import { Connections } from "./connections.ts";
import { PLAIN_ROUTE, plainRead, sendFromMemory, sendPlain } from "./read/plain.ts";

export interface Listener {
  url: string;
  /** Takes no more requests, and gives those in flight until the shutdown limit to finish. */
  close(): Promise<void>;
}

/** Room for a token that covers several hundred blobs. */
const MAX_HEADER_SIZE = 64 * KiB;
/** Longer than proxies keep an idle connection (Caddy, for 2 minutes), so that they close it and never find it closed. */
const KEEP_ALIVE_MS = 150_000;

export async function listen(core: Core, services: Services): Promise<Listener> {
  const { metrics } = services;
  const { settings, timings } = core;
  const app = createApp(core, services);
  const handlers = new Set<Promise<void>>();

  function route(exchange: Exchange): Promise<void> {
    const listener = getRequestListener((request) => app.fetch(request, exchange), {
      hostname: "localhost",
      overrideGlobalObjects: false,
      autoCleanupIncoming: false,
      errorHandler: () =>
        exchange.refuse(new Refusal("malformed", "The request's URL or Host header is not valid.")),
    });
    return listener(exchange.incoming, exchange.outgoing);
  }

  async function answer(exchange: Exchange, sha256: Sha256 | undefined): Promise<void> {
    try {
      connections.countProxied(exchange);
    } catch (refusal) {
      return exchange.refuse(refusal);
    }
    return sha256 ? sendPlain(core, exchange, sha256) : route(exchange);
  }

  function handle(bindings: HttpBindings): void {
    const { incoming } = bindings;
    // Apps add "/upload" to a server's URL that someone has typed with a final slash.
    if (incoming.url?.startsWith("//")) incoming.url = incoming.url.replace(/^\/+/, "/");
    const exchange = new Exchange(core, metrics, bindings);
    const sha256 = plainRead(incoming);
    if (sha256) exchange.route = PLAIN_ROUTE;
    if (sha256 && sendFromMemory(core, exchange, sha256)) {
      exchange.finish();
      return;
    }

    exchange.prepare();
    const handler = answer(exchange, sha256).finally(() => {
      handlers.delete(handler);
      exchange.finish();
    });
    handlers.add(handler);
  }

  const server = createServer({
    maxHeaderSize: MAX_HEADER_SIZE,
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: timings.clientSilence,
    // An upload may take as long as it likes while it keeps moving.
    requestTimeout: 0,
    requireHostHeader: false,
  });
  const connections = new Connections(server, settings);
  for (const event of ["request", "checkContinue", "checkExpectation"]) {
    server.on(event, (incoming: IncomingMessage, outgoing: ServerResponse) =>
      connections.inTurn({ incoming, outgoing }, handle),
    );
  }
  server
    .setTimeout(timings.clientSilence)
    .on("clientError", refuseUnparsed)
    .on("connection", (socket) => metrics.watch(socket));
  await once(server.listen(settings.port, settings.host), "listening").catch((error: unknown) => {
    throw cannotListen(error, settings);
  });

  const { address, port } = server.address() as AddressInfo;
  return { url: localUrl(address, port), close: () => drain(server, handlers, timings.shutdown) };
}

function refuseUnparsed(error: Error, socket: Duplex): void {
  const code = errorCode(error);
  // On a connection that has been written to, a reply may be under way, and more text would corrupt it.
  if (!code?.startsWith("HPE_") || !socket.writable || (socket as Socket).bytesWritten > 0)
    return void socket.destroy();
  const [status, message] =
    code === "HPE_HEADER_OVERFLOW"
      ? [431, `The headers are longer than the limit of ${MAX_HEADER_SIZE} bytes.`]
      : [400, "The request is not valid HTTP."];
  sendErrorOnSocket(socket, { status, code: "malformed", message });
}

async function drain(server: Server, handlers: Set<Promise<void>>, limit: number): Promise<void> {
  const closed = new Promise((resolve) => server.close(resolve));
  const sweeper = setInterval(() => server.closeIdleConnections(), 25);
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([
    // A handler may outlive its connection, to clear up after a client that left.
    closed.then(() => Promise.all(handlers)),
    new Promise((resolve) => {
      timer = setTimeout(resolve, limit);
    }),
  ]);
  clearTimeout(timer);
  clearInterval(sweeper);
  server.closeAllConnections();
  await closed;
}

function cannotListen(error: unknown, { host, port }: Settings): SetupError {
  switch (errorCode(error)) {
    case "EADDRINUSE":
      return new SetupError(`Port ${port} is in use. Stop what is using it, or set SEPAL_PORT to another.`);
    case "EACCES":
      return new SetupError(`This user may not listen on port ${port}. Set SEPAL_PORT to 1024 or more.`);
    default:
      return new SetupError(`Cannot listen on ${host} (${errorMessage(error)}). Check SEPAL_HOST.`);
  }
}
