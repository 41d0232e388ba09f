// A way to Postgres on loopback that takes as long as one across a country.
import { once } from "node:events";
import { connect, createServer } from "node:net";

/** Holds everything back by half of `milliseconds` each way. `trips` counts how often a client has spoken after an answer. */
export async function distantLink(socketPath, milliseconds) {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect(socketPath);
    let lastSpeaker = far;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("data", (chunk) => {
        if (from === near && lastSpeaker === far) link.trips++;
        lastSpeaker = from;
        setTimeout(() => to.write(chunk), milliseconds / 2);
      });
      from.on("error", () => {}).on("close", () => setTimeout(() => to.destroy(), milliseconds));
    }
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const link = { url: `postgres://sepal@127.0.0.1:${server.address().port}/postgres`, trips: 0 };
  return link;
}
