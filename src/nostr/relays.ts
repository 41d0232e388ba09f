import { AbstractRelay } from "nostr-tools/abstract-relay";
import type { Filter } from "nostr-tools/filter";
import WebSocket from "ws";
import { errorMessage } from "../base/errors.ts";
import { MiB } from "../base/units.ts";
import { type SignedEvent, verifiedEvent } from "./event.ts";

const PAGE_SIZE = 500;
const MAX_PAGES = 2000;

export interface RelayOptions {
  /** Milliseconds to connect, and to answer one request. */
  timeout: number;
  signal?: AbortSignal;
}

/** A socket with a bound on messages, which neither throws nor lingers when it is closed early. */
class RelaySocket extends WebSocket {
  constructor(url: string) {
    super(url, { maxPayload: 4 * MiB });
    this.on("error", () => {});
  }

  override close(): void {
    this.terminate();
  }
}

/**
 * Hands `onEvent` every verified event that matches, paging back through each relay's history. An event may come
 * more than once. It gives a line for each relay that failed, and never throws.
 */
export async function readRelays(
  urls: string[],
  filter: Filter,
  options: RelayOptions,
  onEvent: (event: SignedEvent) => void,
): Promise<string[]> {
  const outcomes = await Promise.allSettled(urls.map((url) => readRelay(url, filter, options, onEvent)));
  return outcomes.flatMap((outcome, index) =>
    outcome.status === "rejected" ? `${urls[index]}: ${errorMessage(outcome.reason)}` : [],
  );
}

/** NIP-01: of two versions of a replaceable event, the later counts, or else the one with the lower id. */
export function supersedes(
  event: SignedEvent,
  other: Pick<SignedEvent, "created_at" | "id"> | undefined,
): boolean {
  return (
    !other ||
    event.created_at > other.created_at ||
    (event.created_at === other.created_at && event.id < other.id)
  );
}

async function readRelay(
  url: string,
  filter: Filter,
  { timeout, signal }: RelayOptions,
  onEvent: (event: SignedEvent) => void,
): Promise<void> {
  const relay = new AbstractRelay(url, {
    verifyEvent: (event) => verifiedEvent(event) !== undefined,
    websocketImplementation: RelaySocket as never,
  });
  relay.onnotice = () => {};
  const connecting = new AbortController();
  const stop = (): void => {
    connecting.abort();
    relay.close();
  };
  signal?.addEventListener("abort", stop);
  try {
    await relay.connect({ timeout: timeout, abort: connecting.signal });
    let until: number | undefined;
    let previous = new Set<string>();
    for (let count = 0; count < MAX_PAGES; count++) {
      const page = await readPage(
        relay,
        { ...filter, limit: PAGE_SIZE, ...(until !== undefined && { until }) },
        timeout,
      );
      if (page.length === 0) return;
      const fresh = page.filter((event) => !previous.has(event.id));
      for (const event of fresh) onEvent(event);
      // The page may have ended within a second, so that second is asked for again until it brings nothing new.
      const oldest = Math.min(...page.map((event) => event.created_at));
      if (oldest !== until) previous = new Set();
      for (const event of page) previous.add(event.id);
      until = fresh.length > 0 ? oldest : oldest - 1;
      if (until <= 0) return;
    }
    throw new Error(`stopped at the limit of ${MAX_PAGES} pages`);
  } finally {
    signal?.removeEventListener("abort", stop);
    relay.close();
  }
}

/** A relay that never ends its reply has still said something, so what came by the time limit counts. */
function readPage(relay: AbstractRelay, filter: Filter, timeout: number): Promise<SignedEvent[]> {
  return new Promise((resolve, reject) => {
    const events: SignedEvent[] = [];
    const finish = (failure?: string): void => {
      clearTimeout(timer);
      if (failure && events.length === 0) reject(new Error(failure));
      else resolve(events);
      subscription.oneose = subscription.onclose = undefined;
      subscription.receivedEose();
      subscription.close();
    };
    const timer = setTimeout(() => finish("it did not end its reply"), timeout);
    const subscription = relay.subscribe([filter], {
      eoseTimeout: 2 * timeout,
      onevent(event) {
        if (events.push(event as SignedEvent) >= 10 * PAGE_SIZE) finish();
      },
      oneose: finish,
      onclose: (reason) => finish(reason || "it refused"),
    });
  });
}
