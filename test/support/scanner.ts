import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { listenOnLoopback } from "./scratch.ts";

/** A scanner that answers what `judge` gives for a request's headers and body. */
export async function startScanner(judge = () => ({ verdict: "allow" })) {
  const requests = [];
  const server = createServer(async (incoming, outgoing) => {
    const request = { headers: incoming.headers, body: await buffer(incoming) };
    requests.push(request);
    outgoing.end(JSON.stringify(await judge(request)));
  });
  return { url: `http://127.0.0.1:${await listenOnLoopback(server)}/scan`, requests };
}
