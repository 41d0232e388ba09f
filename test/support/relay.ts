import { createServer } from "node:http";
import { EventRepository } from "@nostr-relay/common";
import { NostrRelay } from "@nostr-relay/core";
import { matchFilter } from "nostr-tools/filter";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { listenOnLoopback } from "./scratch.ts";

/** Like public relays, it gives fewer events than it is asked for. */
const MOST_PER_REPLY = 20;

class MemoryRepository extends EventRepository {
  events = [];

  isSearchSupported() {
    return false;
  }

  upsert(event) {
    this.events.push(event);
    return { isDuplicate: false };
  }

  find(filter) {
    const found = this.events.filter((event) => matchFilter(filter, event));
    return found
      .sort((a, b) => b.created_at - a.created_at)
      .slice(0, Math.min(filter.limit ?? MOST_PER_REPLY, MOST_PER_REPLY));
  }

  async destroy() {}
}

/** A real relay on loopback. What is pushed to its `events` is served unchecked. */
export async function startRelay(events = [], { endsReplies = true } = {}) {
  const repository = new MemoryRepository();
  repository.events = events;
  const relay = new NostrRelay(repository, { filterResultCacheTtl: 0 });
  onTestFinished(() => relay.destroy());
  const server = createServer();
  new WebSocketServer({ server }).on("connection", (socket) => {
    const client = {
      readyState: 1,
      send: (text) => (endsReplies || !text.startsWith('["EOSE"')) && socket.send(text),
    };
    relay.handleConnection(client);
    socket.on("message", (data) => relay.handleMessage(client, JSON.parse(data)));
    socket.on("close", () => relay.handleDisconnect(client)).on("error", () => {});
  });
  return { url: `ws://127.0.0.1:${await listenOnLoopback(server)}`, events };
}
