import PQueue from "p-queue";
import { errorCode, errorMessage, Refusal, rootCause, SetupError } from "../../base/errors.ts";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { typeOfUrl } from "../../base/media-type.ts";
import type { Timings } from "../../base/timings.ts";
import type { Ingest } from "../../blobs/write/ingest.ts";
import { type SignedEvent, tagValues } from "../../nostr/event.ts";
import { readRelays, supersedes } from "../../nostr/relays.ts";
import type { Settings } from "../../settings/schema.ts";
import type { Fetcher } from "../fetcher.ts";
import { copyFromUrl } from "../mirror.ts";
import { type Reference, referencesIn, under } from "./references.ts";
import { type ListTokens, listBlossom, listNip96, locateNip96 } from "./servers.ts";

const BLOSSOM_SERVERS_KIND = 10_063;
const NIP96_SERVERS_KIND = 10_096;
/** Profiles, notes, pictures, videos, chat, files, comments, voice, articles and listings. Reposts are other people's. */
const KINDS_WITH_MEDIA = [0, 1, 20, 21, 22, 42, 1063, 1111, 1222, 1244, 30_023, 30_402, 34_235, 34_236];

const FILES_AT_ONCE = 4;
const MAX_SERVERS = 20;
/** A host that fails to answer this often in a row is not tried again in this run. */
const MAX_SILENCES = 3;

export interface PullJob {
  settings: Settings;
  timings: Timings;
  ingest: Ingest;
  fetcher: Fetcher;
  pubkey: Pubkey;
  tokens?: ListTokens;
  onProgress(text: string): void;
}

export interface PullReport {
  fetched: number;
  alreadyHere: number;
  /** Relays and lists that could not be read, and so may hold more. */
  unread: string[];
  missing: { file: string; reasons: string[] }[];
}

/** Finds one person's media and stores it under their name. What is here already is not fetched again. */
export async function pull(job: PullJob): Promise<PullReport> {
  const report: PullReport = { fetched: 0, alreadyHere: 0, unread: [], missing: [] };
  const { files, alternatives, servers } = await discover(job, report);
  const silences = new Map<string, number>();
  const queue = new PQueue({ concurrency: FILES_AT_ONCE });
  let done = 0;
  await queue.addAll(
    [...files].map(([sha256, urls]) => async () => {
      const attempt = (hash: Sha256): ReturnType<typeof obtain> =>
        obtain(
          job,
          hash,
          [...new Set([...urls, ...servers.map((server) => under(server, hash))])],
          silences,
        ).catch((error: unknown) => [errorMessage(error)]);
      const first = await attempt(sha256);
      const alternative = alternatives.get(sha256);
      const outcome = typeof first !== "string" && alternative ? await attempt(alternative) : first;
      if (typeof outcome === "string") report[outcome]++;
      else report.missing.push({ file: sha256, reasons: outcome });
      job.onProgress(`Fetching: ${++done} of ${files.size}`);
    }),
  );
  return report;
}

async function discover(
  job: PullJob,
  report: PullReport,
): Promise<{ files: Map<Sha256, Set<string>>; alternatives: Map<Sha256, Sha256>; servers: string[] }> {
  const { settings, timings, fetcher, pubkey } = job;
  const files = new Map<Sha256, Set<string>>();
  const unhashed = new Set<string>();
  const alternatives = new Map<Sha256, Sha256>();
  function add({ sha256, urls, orElse }: Reference): void {
    if (sha256 && orElse) alternatives.set(sha256, orElse);
    if (sha256) files.set(sha256, new Set([...(files.get(sha256) ?? []), ...urls]));
    else if (urls[0]) unhashed.add(urls[0]);
    job.onProgress(`Looking: ${files.size} found`);
  }

  const { relays } = settings;
  const lists = new Map<number, SignedEvent>();
  let heard = false;
  const filter = {
    authors: [pubkey],
    kinds: [...KINDS_WITH_MEDIA, BLOSSOM_SERVERS_KIND, NIP96_SERVERS_KIND],
  };
  report.unread = await readRelays(relays, filter, { timeout: timings.relay }, (event) => {
    heard = true;
    if (KINDS_WITH_MEDIA.includes(event.kind)) for (const reference of referencesIn(event)) add(reference);
    else if (supersedes(event, lists.get(event.kind))) lists.set(event.kind, event);
  });
  if (!heard && report.unread.length === relays.length) {
    throw new SetupError(["No relay answered. Check SEPAL_RELAYS.", ...report.unread].join("\n"));
  }

  const servers: string[] = [];
  for (const [kind, list] of lists) {
    for (const server of tagValues(list, "server").slice(0, MAX_SERVERS)) {
      try {
        const nip96 = kind === NIP96_SERVERS_KIND ? await locateNip96(server, fetcher) : undefined;
        servers.push(nip96?.download ?? server);
        const listed = nip96 ? listNip96(nip96.api, job) : listBlossom(server, job);
        for await (const reference of listed) add(reference);
      } catch (error) {
        report.unread.push(`${server}: ${errorMessage(rootCause(error))}`);
      }
    }
  }
  for (const file of unhashed)
    report.missing.push({ file, reasons: ["It is cited with no hash to check it against."] });
  return { files, alternatives, servers };
}

/** Tries each URL in turn. When none gives the file, it says why of each. */
async function obtain(
  { ingest, fetcher, pubkey }: PullJob,
  sha256: Sha256,
  urls: string[],
  silences: Map<string, number>,
): Promise<"fetched" | "alreadyHere" | string[]> {
  await using upload = await ingest.begin({ pubkey, isOperator: true }, { sha256 });
  if (await upload.adopt(sha256, { type: urls.map(typeOfUrl).find(Boolean) })) return "alreadyHere";
  const reasons: string[] = [];
  for (const url of urls) {
    const host = URL.canParse(url) ? new URL(url).origin : url;
    try {
      if ((silences.get(host) ?? 0) >= MAX_SILENCES)
        throw new Refusal("bad-origin", "it has stopped answering");
      await copyFromUrl(fetcher, upload, { url, hashes: [sha256] });
      silences.delete(host);
      return "fetched";
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (errorCode(error) !== undefined) silences.set(host, (silences.get(host) ?? 0) + 1);
      reasons.push(`${host}: ${errorMessage(rootCause(error))}`);
    }
  }
  return reasons.length > 0 ? reasons : ["No server is named for it."];
}
