import { z } from "zod";
import type { Sha256 } from "../../base/ids.ts";
import { formatCount } from "../../base/units.ts";
import type { Write } from "../../db/write.ts";
import { hashForTakedown } from "../../moderation/pictures/hashing.ts";
import { reportSimilar } from "../../moderation/pictures/similar.ts";
import { readPlaylists } from "../../moderation/playlists.ts";
import { findRelatives } from "../../moderation/relatives.ts";
import { closeReports } from "../../moderation/report-queue.ts";
import { liftTakedown, takeDown } from "../../moderation/takedown.ts";
import { isHashBanned } from "../../policy/bans.ts";
import { blobUrl } from "../common/tags.ts";
import { type Call, type Method, method } from "./call.ts";
import { hashes, reason } from "./params.ts";

interface TakedownResult {
  banned: Sha256[];
  /** The URLs under which caches may still hold those. */
  purge: string[];
  /** The URLs of related blobs that stay. */
  spared: string[];
  /** Whether a playlist could not be read, so that files which it names may have been missed. */
  isPartial: boolean;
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
  dismissreports: method({ hash: hashes, reason }, async (call, { hash, reason }) => {
    const takenDown: Sha256[] = [];
    for (const each of hash) if (!(await dismiss(call, each, reason))) takenDown.push(each);
    return { takenDown };
  }),
  unbanevent: forEachHash(lift),
  allowevent: forEachHash(allow),
};

function forEachHash(decide: (call: Call, hash: Sha256, why: string | null) => Promise<void>): Method {
  return method({ hash: hashes, reason }, async (call, { hash, reason }) => {
    for (const each of hash) await decide(call, each, reason);
  });
}

async function closeReportsOf({ tx }: Write, hash: Sha256): Promise<number> {
  return closeReports(tx, (await findRelatives(tx, hash)).hashes);
}

/** It answers false for a blob that has been taken down, perhaps since the admin last looked. */
async function dismiss({ act, db, say }: Call, hash: Sha256, why: string | null): Promise<boolean> {
  if (await isHashBanned(db, hash)) {
    say(`Nothing changed: ${hash} has been taken down. To allow it again, use lift.`);
    return false;
  }
  const closed = await act(hash, why, (write) => closeReportsOf(write, hash));
  say(
    closed > 0 ? `Closed ${formatCount(closed, "report")}.` : `Nothing changed: ${hash} has no open report.`,
  );
  return true;
}

async function lift({ act, say }: Call, hash: Sha256, why: string | null): Promise<void> {
  const lifted = await act(hash, why, (write) => liftTakedown(write, hash));
  say(
    lifted > 0
      ? `Lifted ${formatCount(lifted, "ban")}. What was removed does not come back, and may be uploaded again.`
      : `Nothing changed: ${hash} has not been taken down.`,
  );
}

/** NIP-86 has one method for both. */
function allow({ act }: Call, hash: Sha256, why: string | null): Promise<void> {
  return act(hash, why, async (write) => {
    await closeReportsOf(write, hash);
    await liftTakedown(write, hash);
  });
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
    isPartial: results.some((result) => result.isPartial),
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
  const { playlists, isWhole } = await readPlaylists(core, hash);
  const { banned, removed, spared, ended, bansLooks, isNew } = await act(
    isExact ? `${hash} exactly` : hash,
    why,
    (write) => takeDown(write, hash, { reason: why, isExact, playlists }),
  );
  if (!isNew && ended === 0) say(`${hash} was taken down already.`);
  else if (ended > 0 || removed.length > 0)
    say(
      `Taken down: ended ${formatCount(ended, "upload")}, and banned ${formatCount(banned.length, "file")}.`,
    );
  else
    say(
      `This server has no blob ${hash}, so nothing was removed. The hash is now banned; if it is the wrong one, lift the ban.`,
    );
  if (!isWhole) say("A playlist could not be read, so files that it names may still be served.");
  if (bansLooks) say("Pictures that look like it are refused too.");
  if (isExact) say("Pictures that only look like it are allowed.");
  const purge = [
    ...removed.flatMap((blob) => [
      blobUrl(base, blob),
      ...blob.labels.map(([extension]) => `${base}/${blob.sha256}.${extension}`),
    ]),
    ...banned.flatMap((sha256) => [`${base}/${sha256}`, `${base}/nip96/${sha256}`]),
  ];
  return { banned, purge, bansLooks, isPartial: !isWhole, spared: spared.map((blob) => blobUrl(base, blob)) };
}
