import { command } from "./command.ts";
import { alice } from "./person.ts";
import { environmentOf } from "./process.ts";
import { now } from "./scratch.ts";
import { startSepal } from "./sepal.ts";

/** A server that may fetch from loopback, whose `pull` runs the command on its data. */
export async function startPuller(relays, options = {}) {
  const server = await startSepal({
    relays: relays.map(({ url }) => url),
    fetchAllow: ["127.0.0.1"],
    ...options,
  });
  const env = environmentOf({ ...server.options, publicUrl: server.url });
  return Object.assign(server, {
    pull: (args = [alice.pubkey], more = {}) => command(["pull", ...args], { env: { ...env, ...more } }),
    owned: async () => (await alice.list(server)).map(({ sha256 }) => sha256).sort(),
  });
}

/** One of Alice's events from last week. */
export const post = (content, more = {}) =>
  alice.sign({ kind: 1, content, created_at: now() - 7 * 86_400, ...more });
