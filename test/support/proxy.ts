import { createServer, request } from "node:http";
import { listenOnLoopback } from "./scratch.ts";

/**
 * A reverse proxy with an operator's slips. `onRequest` may change a request, or answer it and give `true`.
 * `onReply` may change a reply's headers.
 */
export async function startProxy(server, { onRequest, onReply } = {}) {
  const proxy = createServer((incoming, outgoing) => {
    if (onRequest?.(incoming, outgoing) === true) return;
    const { method, headers, url: path } = incoming;
    const onward = request(server.url, { method, headers, path, agent: false }, (reply) => {
      onReply?.(reply.headers, reply.statusCode);
      reply.on("error", () => outgoing.destroy()).pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    });
    outgoing.on("close", () => onward.destroy());
    incoming.pipe(onward.on("error", () => outgoing.destroy()));
  });
  return { url: `http://127.0.0.1:${await listenOnLoopback(proxy)}` };
}
