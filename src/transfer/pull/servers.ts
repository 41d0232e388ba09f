import { z } from "zod";
import { type Pubkey, parseSha256 } from "../../base/ids.ts";
import { tagValues } from "../../nostr/event.ts";
import type { Fetcher } from "../fetcher.ts";
import { type Reference, under } from "./references.ts";

const PAGE_SIZE = 500;
const MAX_PAGES = 2000;

/** Makes tokens as the person whose files are pulled. Many servers list only for them. */
export interface ListTokens {
  blossom(server: string): string;
  http(url: string): string;
}

export interface Listing {
  fetcher: Fetcher;
  pubkey: Pubkey;
  tokens: ListTokens | undefined;
  /** Answers whether the reference was new to this server's list. */
  add(reference: Reference): boolean;
}

const descriptorsShape = z.array(z.object({ sha256: z.string(), url: z.string().optional() }));

/** BUD-12. It pages until nothing new comes, since some servers ignore the cursor. */
export async function listBlossom(server: string, { fetcher, pubkey, tokens, add }: Listing): Promise<void> {
  for (let page = 0, cursor = ""; page < MAX_PAGES; page++) {
    const url = under(server, `list/${pubkey}?limit=${PAGE_SIZE}${cursor}`);
    const descriptors = expect(
      descriptorsShape,
      await fetcher.fetchJson(url, { authorization: tokens?.blossom(server) }),
    );
    const added = descriptors.filter((entry) =>
      add({ sha256: parseSha256(entry.sha256), urls: entry.url ? [entry.url] : [] }),
    );
    if (added.length === 0) return;
    cursor = `&cursor=${encodeURIComponent(descriptors.at(-1)?.sha256 ?? "")}`;
  }
}

const nip96Shape = z.object({
  api_url: z.string(),
  download_url: z.string().nullish(),
  delegated_to_url: z.string().nullish(),
});

/** Where a NIP-96 server lists files and serves them. One delegation is followed. */
export async function locateNip96(
  server: string,
  fetcher: Fetcher,
  mayDelegate = true,
): Promise<{ api: string; download: string }> {
  const found = expect(nip96Shape, await fetcher.fetchJson(under(server, ".well-known/nostr/nip96.json")));
  if (found.delegated_to_url && mayDelegate) return locateNip96(found.delegated_to_url, fetcher, false);
  return {
    api: new URL(found.api_url, server).href,
    download: new URL(found.download_url || found.api_url, server).href,
  };
}

const filesShape = z.object({ files: z.array(z.object({ tags: z.array(z.array(z.string())) })) });

export async function listNip96(api: string, { fetcher, tokens, add }: Listing): Promise<void> {
  for (let page = 0; page < MAX_PAGES; page++) {
    const url = `${api}?page=${page}&count=100`;
    const { files } = expect(filesShape, await fetcher.fetchJson(url, { authorization: tokens?.http(url) }));
    const added = files.filter((file) =>
      add({
        sha256: parseSha256(tagValues(file, "x")[0] ?? tagValues(file, "ox")[0]),
        urls: tagValues(file, "url"),
      }),
    );
    if (added.length === 0) return;
  }
}

function expect<T>(shape: z.ZodType<T>, answer: unknown): T {
  const { data } = shape.safeParse(answer);
  if (data === undefined) throw new Error("its answer is not what the protocol says");
  return data;
}
