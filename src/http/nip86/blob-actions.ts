import { z } from "zod";
import type { Sha256 } from "../../base/ids.ts";
import { formatCount } from "../../base/units.ts";
import { hashForTakedown } from "../../moderation/pictures/hashing.ts";
import { reportSimilar } from "../../moderation/pictures/similar.ts";
import { findRelatives } from "../../moderation/relatives.ts";
import { closeReports } from "../../moderation/report-queue.ts";
import { liftTakedown, takeDown } from "../../moderation/takedown.ts";
import { blobUrl } from "../common/tags.ts";
import { type Call, type Method, method } from "./call.ts";
import { hashes, reason } from "./params.ts";

interface TakedownResult {
  banned: Sha256[];
  /** The URLs under which caches may still hold those. */
  purge: string[];
  /** The URLs of related blobs that stay. */
  spared: string[];
  /** Whether any picture is banned by its looks. */
  bansLooks: boolean;
  /** How many stored pictures look the same, and have gone to the report queue. */
  similar: number;
}

/** The methods that decide on blobs. Each takes one hash or several, and each hash is an action of its own in the log. */
export const BLOB_ACTIONS: Record<string, Method> = {
  banevent: method(
    { hash: hashes, reason },
    async (call, { hash, reason }) => void (await takeDownAll(call, hash, reason)),
  ),
  takedown: method({ hash: hashes, reason, exact: z.boolean().optional() }, (call, { hash, reason, exact }) =>
    takeDownAll(call, hash, reason, exact),
  ),
  allowevent: method({ hash: hashes, reason }, async (call, { hash, reason }) => {
    for (const each of hash) await dismiss(call, each, reason);
  }),
};

async function dismiss({ act, say }: Call, hash: Sha256, why: string | null): Promise<void> {
  const { closed, lifted } = await act(hash, why, async (write) => ({
    closed: await closeReports(write.tx, (await findRelatives(write.tx, hash)).hashes),
    lifted: await liftTakedown(write, hash),
  }));
  say(
    closed + lifted > 0
      ? `Closed ${formatCount(closed, "report")}, and lifted ${formatCount(lifted, "ban")}.`
      : `Nothing changed: ${hash} has no open report and no ban.`,
  );
}

/** The search comes last, so that it reports none of those that are going anyway. */
async function takeDownAll(
  call: Call,
  named: Sha256[],
  why: string | null,
  isExact = false,
): Promise<TakedownResult> {
  const results = [];
  for (const hash of named) results.push(await takeDownOne(call, hash, why, isExact));
  const reported = new Set<Sha256>();
  for (const hash of named) {
    // The takedown stands whatever happens here, and the background makes up for a search that fails.
    for (const each of await reportSimilar(call.core.catalogue, hash).catch(() => [])) reported.add(each);
  }
  const similar = reported.size;
  if (similar > 0)
    call.say(
      `The report queue now has ${formatCount(similar, "stored picture")} like it, still being served.`,
    );
  const [banned, purge, spared] = [
    new Set(results.flatMap((result) => result.banned)),
    new Set(results.flatMap((result) => result.purge)),
    new Set(results.flatMap((result) => result.spared)),
  ];
  return {
    banned: [...banned],
    purge: [...purge],
    spared: [...spared].filter((url) => !purge.has(url)),
    bansLooks: results.some((result) => result.bansLooks),
    similar,
  };
}

async function takeDownOne(
  { act, base, core, say }: Call,
  hash: Sha256,
  why: string | null,
  isExact: boolean,
): Promise<Omit<TakedownResult, "similar">> {
  if (!isExact) await hashForTakedown(core, hash);
  const { banned, spared, ended, bansLooks, isNew } = await act(
    isExact ? `${hash} exactly` : hash,
    why,
    (write) => takeDown(write, hash, why, isExact),
  );
  if (!isNew && ended === 0) say(`${hash} was taken down already.`);
  else if (ended > 0 || banned.some(({ type }) => type !== undefined))
    say(
      `Taken down: ended ${formatCount(ended, "upload")}, and banned ${formatCount(banned.length, "file")}.`,
    );
  else
    say(
      `This server has no blob ${hash}, so nothing was removed. The hash is now banned; if it is the wrong one, dismiss it.`,
    );
  if (bansLooks) say("Pictures that look like it are refused too.");
  if (isExact) say("Pictures that only look like it are allowed.");
  const purge = banned.flatMap(({ sha256, type, names }) => [
    ...(type === undefined ? [] : [null, ...names].map((name) => blobUrl(base, { sha256, type }, name))),
    `${base}/${sha256}`,
    `${base}/nip96/${sha256}`,
  ]);
  return {
    banned: banned.map(({ sha256 }) => sha256),
    purge,
    bansLooks,
    spared: spared.map((blob) => blobUrl(base, blob)),
  };
}
