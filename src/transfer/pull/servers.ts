import { z } from "zod";
import { type Pubkey, parseSha256 } from "../../base/ids.ts";
import { blossomListPath, readRemoteList } from "../../base/remote-list.ts";
import { tagValues } from "../../nostr/event.ts";
import type { Fetcher } from "../fetcher.ts";
import { type Reference, under } from "./references.ts";

const MAX_PAGES = 2000;

/** Makes tokens as the person whose files are pulled. Many servers list only for them. */
export interface ListTokens {
  blossom(server: string): string;
  http(url: string): string;
}

interface ListOptions {
  fetcher: Fetcher;
  pubkey: Pubkey;
  tokens?: ListTokens;
}

const descriptorShape = z.object({ sha256: z.string(), url: z.string().optional() });

/** BUD-12. */
export async function* listBlossom(
  server: string,
  { fetcher, pubkey, tokens }: ListOptions,
): AsyncIterable<Reference> {
  const descriptors = readRemoteList<z.infer<typeof descriptorShape>>({
    async readPage(_, last) {
      const url = under(server, blossomListPath(pubkey, last));
      return expect(
        z.array(descriptorShape),
        await fetcher.fetchJson(url, { authorization: tokens?.blossom(server) }),
      );
    },
    keyOf: ({ sha256 }) => parseSha256(sha256),
    maxPages: MAX_PAGES,
  });
  for await (const { sha256, url } of descriptors)
    yield { sha256: parseSha256(sha256), urls: url ? [url] : [] };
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

export function listNip96(api: string, { fetcher, tokens }: ListOptions): AsyncIterable<Reference> {
  return readRemoteList<Reference>({
    async readPage(page) {
      const url = `${api}?page=${page}&count=100`;
      const { files } = expect(
        filesShape,
        await fetcher.fetchJson(url, { authorization: tokens?.http(url) }),
      );
      return files.map((file) => ({
        sha256: parseSha256(tagValues(file, "x")[0] ?? tagValues(file, "ox")[0]),
        urls: tagValues(file, "url"),
      }));
    },
    keyOf: ({ sha256 }) => sha256,
    maxPages: MAX_PAGES,
  });
}

function expect<T>(shape: z.ZodType<T>, answer: unknown): T {
  const { data } = shape.safeParse(answer);
  if (data === undefined) throw new Error("its answer is not what the protocol says");
  return data;
}
