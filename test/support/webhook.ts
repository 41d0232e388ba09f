import dns from "node:dns";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished, vi } from "vitest";
import { listenOnLoopback } from "./scratch.ts";

const { lookup } = dns;

/**
 * A service on loopback that answers to a host's name. `answer` may give a status, headers and a body for a call.
 * `calls` has them all, and `taken` those that got a 200.
 */
export async function startWebhook(host, path, answer = () => {}) {
  const [calls, taken] = [[], []];
  const server = createServer(async (incoming, outgoing) => {
    const body = await text(incoming);
    const isJson = incoming.headers["content-type"] === "application/json";
    const call = { headers: incoming.headers, body: isJson ? JSON.parse(body) : body, at: performance.now() };
    calls.push(call);
    const [status = 200, headers, reply] = incoming.url === path ? ((await answer(call)) ?? []) : [404];
    if (status === 200 && !reply) taken.push(call);
    outgoing.writeHead(status, headers).end(reply);
  });
  const spy = vi.spyOn(dns, "lookup").mockImplementation((_, ...rest) => lookup("127.0.0.1", ...rest));
  onTestFinished(() => spy.mockRestore());
  return { url: `http://${host}:${await listenOnLoopback(server)}${path}`, calls, taken };
}
