import { connect } from "node:net";
import { expect, onTestFinished } from "vitest";

/** Sends a request's head by hand, for the things that `fetch` will not do. */
export function rawRequest(server, requestLine, headers = {}, localAddress = undefined) {
  const { hostname, port, host } = new URL(server.url);
  const socket = connect({ port: Number(port), host: hostname, localAddress });
  onTestFinished(() => void socket.destroy());
  const exchange = { socket, received: "", error: undefined };
  socket.on("data", (chunk) => {
    exchange.received += chunk.toString("latin1");
  });
  socket.on("error", (error) => {
    exchange.error = error;
  });
  exchange.closed = new Promise((resolve) => socket.on("close", resolve));
  exchange.sees = (text) => expect.poll(() => exchange.received).toContain(text);
  const lines = Object.entries({ host, ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`${requestLine} HTTP/1.1\r\n${lines.join("")}\r\n`);
  return exchange;
}
