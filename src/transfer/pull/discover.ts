import { getPublicKey } from "nostr-tools/pure";
import type { DialGuard } from "../../base/dialling.ts";
import { errorMessage, rootCause, SetupError } from "../../base/errors.ts";
import type { Pubkey } from "../../base/ids.ts";
import { withoutNul } from "../../base/text.ts";
import type { Timings } from "../../base/timings.ts";
import { type Lists, listedServers, readLists } from "../../nostr/lists.ts";
import { readRelay } from "../../nostr/read.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Fetcher } from "../fetcher.ts";
import { type Reference, referencesIn } from "./references.ts";
import { type ListTokens, listBlossom, listNip96, locateNip96 } from "./servers.ts";

/** Profiles, notes, pictures, videos, chat, files, comments, voice, articles and listings. Reposts are other people's. */
const KINDS_WITH_MEDIA = [0, 1, 20, 21, 22, 42, 1063, 1111, 1222, 1244, 30_023, 30_402, 34_235, 34_236];
/** In seconds. A post reaches a relay a little after its date, and clocks differ. */
const OVERLAP = 3600;

export interface Search {
  settings: Settings;
  timings: Timings;
  fetcher: Fetcher;
  guard: DialGuard;
  pubkey: Pubkey;
  /** Relays that came with the pubkey. */
  hints: string[];
  /** For relays that ask for one. */
  key?: Uint8Array;
  tokens?: ListTokens;
}

export interface Discovery {
  /** Where else a file may be. */
  servers: string[];
  /** The relays and lists that were read to the end, and a line for each that was not. */
  read: string[];
  unread: string[];
}

/** Hands `onFound` what a person has cited and what their servers list, from each source's cursor on. */
export async function discover(
  search: Search,
  cursors: Map<string, number>,
  onFound: (reference: Reference) => void,
): Promise<Discovery> {
  const { settings, timings, pubkey, hints, key, guard } = search;
  const lists = await readLists(
    pubkey,
    { trusted: settings.relays, hints },
    { timeout: timings.relay, key, guard },
  );
  const found: Discovery = { servers: [], read: [], unread: lists.failures };
  if (lists.relays.size === 0)
    throw new NoEvents(
      `No relay answered.${settings.relays.length > 0 ? " Check SEPAL_RELAYS." : ""}`,
      found,
    );

  /** `read` answers false for a source that may hold more. */
  async function from(source: string, read: (since: number | undefined) => Promise<boolean>): Promise<void> {
    // What a source shows may depend on who is asking.
    const name = withoutNul(source) + (key ? ` as ${getPublicKey(key)}` : "");
    const cursor = cursors.get(name);
    try {
      if (await read(cursor && cursor - OVERLAP)) found.read.push(name);
    } catch (error) {
      const line = `${source}: ${errorMessage(rootCause(error))}`;
      if (!found.unread.includes(line)) found.unread.push(line);
    }
  }

  let hasPosts = false;
  const readPosts = [...lists.relays].map(([url, access]) =>
    from(url, (since) =>
      readRelay(url, { authors: [pubkey], kinds: KINDS_WITH_MEDIA, since }, access, (event) => {
        hasPosts = true;
        for (const reference of referencesIn(event)) onFound(reference);
      }),
    ),
  );
  await Promise.all(readPosts);
  const servers = serversIn(lists);
  if (!hasPosts && servers.length === 0 && cursors.size === 0) {
    const advice =
      "Put a relay that has their posts in SEPAL_RELAYS, or give an nprofile that names one. Some relays also need NOSTR_SECRET_KEY.";
    throw new NoEvents(
      `Found no events of this person's${lists.events.size > 0 ? " but their relay list" : ""} on ${[...lists.relays.keys()].join(", ")}\n${advice}`,
      found,
    );
  }

  for (const { url, isNip96 } of servers) {
    await from(`${url}${isNip96 ? " (NIP-96)" : ""}`, async (since) => {
      const nip96 = isNip96 ? await locateNip96(url, search.fetcher) : undefined;
      found.servers.push(nip96?.download ?? url);
      const options = { ...search, since };
      for await (const reference of nip96 ? listNip96(nip96.api, options) : listBlossom(url, options))
        onFound(reference);
      return true;
    });
  }
  return found;
}

function serversIn(lists: Lists): { url: string; isNip96: boolean }[] {
  return [
    ...listedServers(lists, "blossomServers").map((url) => ({ url, isNip96: false })),
    ...listedServers(lists, "nip96Servers").map((url) => ({ url, isNip96: true })),
  ];
}

/** Nothing can be pulled. The relays that could not be read may be why. */
export class NoEvents extends SetupError {
  readonly unread: string[];

  constructor(message: string, { unread }: Discovery) {
    super(message);
    this.unread = unread;
  }
}
