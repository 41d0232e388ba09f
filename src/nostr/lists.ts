import { errorMessage } from "../base/errors.ts";
import type { Pubkey } from "../base/ids.ts";
import type { SignedEvent } from "./event.ts";
import { supersedes, tagValues } from "./event.ts";
import { type RelayOptions, readRelay } from "./read.ts";
import { NotConnected } from "./relay.ts";

/** NIP-65, BUD-03 and NIP-96. */
const LIST_KINDS = { relays: 10_002, blossomServers: 10_063, nip96Servers: 10_096 };

/** Of those that a person's lists and hints name. NIP-65 advises four, and long lists have thirty. */
const MAX_NAMED_RELAYS = 50;
const MAX_SERVERS = 20;
const MAX_URL_LENGTH = 1000;

/** Where a person publishes. */
export interface Lists {
  /** The newest of each kind. */
  events: Map<number, SignedEvent>;
  /** The relays that could be reached, each with its options. */
  relays: Map<string, RelayOptions>;
  /** A line for each whose lists could not be read. */
  failures: string[];
}

/**
 * Reads a person's lists from `trusted` relays and from `hints`, and then from the relays that the lists say they
 * write to. The guard in the options is for all but the trusted ones.
 */
export async function readLists(
  pubkey: Pubkey,
  { trusted, hints = [] }: { trusted: string[]; hints?: string[] },
  options: RelayOptions,
): Promise<Lists> {
  const lists: Lists = { events: new Map(), relays: new Map(), failures: [] };
  const filter = { authors: [pubkey], kinds: Object.values(LIST_KINDS) };
  const own = trusted.flatMap((url) => relayUrl(url) ?? []);
  async function read(url: string): Promise<void> {
    const access = own.includes(url) ? { ...options, guard: undefined } : options;
    try {
      await readRelay(url, filter, access, (event) => {
        if (supersedes(event, lists.events.get(event.kind))) lists.events.set(event.kind, event);
      });
      lists.relays.set(url, access);
    } catch (error) {
      lists.failures.push(`${url}: ${errorMessage(error)}`);
      // It may have other events all the same.
      if (!(error instanceof NotConnected)) lists.relays.set(url, access);
    }
  }

  const asked = new Set<string>();
  for (let named = [...own, ...hints]; ; named = writeRelays(lists.events.get(LIST_KINDS.relays))) {
    const fresh = [...new Set(named.flatMap((url) => relayUrl(url) ?? []))]
      .filter((url) => !asked.has(url))
      .slice(0, own.length + MAX_NAMED_RELAYS - asked.size);
    if (fresh.length === 0) return lists;
    for (const url of fresh) asked.add(url);
    await Promise.all(fresh.map(read));
  }
}

/** The servers that one of the lists names. */
export function listedServers({ events }: Lists, list: "blossomServers" | "nip96Servers"): string[] {
  return tagValues(events.get(LIST_KINDS[list]) ?? { tags: [] }, "server")
    .filter((url) => url.length <= MAX_URL_LENGTH)
    .slice(0, MAX_SERVERS);
}

function writeRelays(list: SignedEvent | undefined): string[] {
  return (list?.tags ?? []).flatMap(([name, url, marker]) =>
    name === "r" && url && marker !== "read" ? url : [],
  );
}

/** One spelling for each relay. People leave out the scheme, and the final slash. */
function relayUrl(typed: string): string | undefined {
  const text = typed.includes("://") ? typed.trim() : `wss://${typed.trim()}`;
  if (!URL.canParse(text) || text.length > MAX_URL_LENGTH) return undefined;
  const url = new URL(text);
  url.hash = "";
  url.pathname = url.pathname.replace(/\/+$/, "");
  return /^wss?:$/.test(url.protocol) ? url.href : undefined;
}
