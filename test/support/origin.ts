import { createServer } from "node:http";
import { listenOnLoopback } from "./scratch.ts";

/** Another server on loopback. Each route is the bytes to serve, or a handler. */
export async function startOrigin(routes) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push({ path: request.url, headers: request.headers });
    const route = routes[request.url];
    if (typeof route === "function") route(response);
    else response.writeHead(route ? 200 : 404, "Origin's own words").end(route ?? "Origin's own words");
  });
  const port = await listenOnLoopback(server);
  return { url: `http://127.0.0.1:${port}`, port, requests };
}
