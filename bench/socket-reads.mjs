// For what wrk cannot do. It waits for a body after HEAD, and copying a large body makes it the slowest part.
// This client checks status, length and the marks at both ends as the bytes pass, and copies nothing.
import { readFileSync } from "node:fs";
import { connect } from "node:net";

export async function readBySockets(url, { list, method, size, seconds, connections }, mark) {
  const { hostname, port, host } = new URL(url);
  const requests = readFileSync(list, "utf8")
    .split("\n")
    .map((line) => {
      const [path, range] = line.split(" ");
      return `${method} ${path} HTTP/1.1\r\nHost: ${host}\r\n${range ? `Range: ${range}\r\n` : ""}\r\n`;
    });
  const buffer = Buffer.allocUnsafe(2 ** 18);
  const start = performance.now();
  let [asked, answered] = [0, 0];

  const reader = () =>
    new Promise((resolve, reject) => {
      let [head, ends, received] = ["", "", -1];
      const ask = () =>
        performance.now() - start < seconds * 1000
          ? socket.write(requests[asked++ % requests.length])
          : socket.end(resolve);
      const fail = () => socket.destroy(new Error(`${url} gave a wrong answer: ${head.slice(0, 200)}`));

      function callback(length) {
        let from = 0;
        if (received < 0) {
          const before = head.length;
          head += buffer.toString("latin1", 0, Math.min(length, 2048));
          if (!head.includes("\r\n\r\n")) return;
          if (!/^HTTP\/1.1 20[06]/.test(head) || !head.toLowerCase().includes(`content-length: ${size}\r`))
            return void fail();
          [from, received] = [head.indexOf("\r\n\r\n") + 4 - before, 0];
        }
        const count = length - from;
        // Whatever part of the first and the last few bytes lies in this chunk.
        ends += buffer.toString("latin1", from, from + Math.max(0, Math.min(count, mark.length - received)));
        ends += buffer.toString(
          "latin1",
          from + Math.min(count, Math.max(0, size - mark.length - received)),
          length,
        );
        received += count;
        if (method === "GET" && received < size) return;
        if (ends !== (method === "GET" ? mark + mark : "")) return void fail();
        [head, ends, received] = ["", "", -1];
        answered++;
        ask();
      }
      const socket = connect(
        { host: hostname, port: Number(port), noDelay: true, onread: { buffer, callback } },
        ask,
      ).on("error", reject);
    });
  await Promise.all(Array.from({ length: connections }, reader));
  return { rate: answered / ((performance.now() - start) / 1000) };
}
