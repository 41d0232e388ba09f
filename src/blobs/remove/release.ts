import { and, eq, inArray, type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import { ANONYMOUS, hashesOf, type Pubkey, type Sha256 } from "../../base/ids.ts";
import { BUSY, type Catalogue } from "../../db/catalogue.ts";
import { array, isAnyOf } from "../../db/fragments.ts";
import { blobs, ownerships } from "../../db/schema.ts";
import type { Write } from "../../db/write.ts";
import type { Settings } from "../../settings/schema.ts";
import { isServed, noSuchBlob } from "../blob.ts";
import { rememberPlaces } from "../cursors.ts";
import { recordDeletions } from "../deletions.ts";
import { withdrawTypes } from "../labels.ts";
import { purge } from "./purge.ts";

interface Dependencies {
  catalogue: Catalogue;
  settings: Settings;
}

export interface OwnershipKey {
  sha256: Sha256;
  pubkey: Pubkey;
}

/**
 * Gives up one person's ownership of a blob. Other owners keep theirs. Where the person does not own that very blob, it
 * ends what they own of the `results` of optimising it. An admin who owns none of it speaks for the unsigned uploads.
 */
export async function release(
  { catalogue, settings }: Dependencies,
  person: Pubkey,
  sha256: Sha256,
  results: Sha256[] = [],
): Promise<void> {
  const pubkeys = settings.admins.includes(person) ? [person, ANONYMOUS] : [person];
  const hashes = [sha256, ...results];
  // Read first, so that a stranger's request locks nothing.
  const owned = await catalogue.db
    .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey })
    .from(ownerships)
    .where(among(pubkeys.flatMap((pubkey) => hashes.map((hash) => ({ sha256: hash, pubkey })))));
  // An ownership remembers only its latest original, so any other result is the last choice.
  const choices = [eq(ownerships.sha256, sha256), eq(ownerships.original, sha256), undefined];
  const endFirstChoice = async (write: Write): Promise<boolean> => {
    const held = await write.lockAll(hashesOf(owned));
    for (const pubkey of pubkeys) {
      const theirs = among(held.map((hash) => ({ sha256: hash, pubkey })));
      for (const choice of choices) {
        const ended = await endOwnerships(write, and(theirs, choice) as SQL);
        if (ended.length === 0) continue;
        await recordDeletions(
          write,
          ended.map(({ sha256: blob, original }) => ({ pubkey, blob, original })),
        );
        return true;
      }
    }
    return false;
  };
  const hasEnded = owned.length > 0 && (await catalogue.write(endFirstChoice));
  if (hasEnded) return;
  const exists = (await catalogue.db.$count(blobs, and(inArray(blobs.sha256, hashes), isServed))) > 0;
  throw exists
    ? new Refusal("forbidden", "Only someone who uploaded this blob can delete it.")
    : noSuchBlob();
}

/** Removes the anonymous owner once the blob has a real one, who could otherwise never delete it. */
export async function disownAnonymous(catalogue: Catalogue, sha256: Sha256): Promise<void> {
  const keys = [{ sha256, pubkey: ANONYMOUS }];
  const isRedundant = sql`exists (select from sepal.ownerships o where o.sha256 = ${sha256} and o.pubkey <> ${ANONYMOUS})`;
  if ((await catalogue.db.$count(ownerships, and(among(keys), isRedundant))) > 0)
    await endEach(catalogue, keys, isRedundant);
}

/** How many to give `endEach` at once, where a person may have any number. */
export const OWNERSHIPS_PER_WRITE = 500;

/**
 * Ends those of some ownerships that still meet a condition, and gives their number. The ones whose blobs are busy get a
 * later write. `within` runs in each write, with the number that it has ended.
 */
export async function endEach(
  catalogue: Catalogue,
  keys: OwnershipKey[],
  condition?: SQL,
  within?: (write: Write, count: number) => Promise<void>,
): Promise<number> {
  let [left, count] = [keys, 0];
  return catalogue.persist(async () => {
    const { ended, busy } = await catalogue.write(async (write) => {
      const { held, busy } = await write.lock(hashesOf(left));
      const ended = await endOwnerships(
        write,
        and(among(left.filter(({ sha256 }) => held.has(sha256))), condition) as SQL,
      );
      await within?.(write, ended.length);
      return { ended, busy };
    });
    [left, count] = [left.filter(({ sha256 }) => busy.has(sha256)), count + ended.length];
    return left.length > 0 ? BUSY : count;
  });
}

/** Picks out exactly these ownerships. */
export function among(keys: OwnershipKey[]): SQL {
  const [hashes, pubkeys] = [hashesOf(keys), keys.map(({ pubkey }) => pubkey)].map((all) =>
    array(all, "text"),
  );
  return sql`(${ownerships.sha256}, ${ownerships.pubkey}) in (select * from unnest(${hashes}, ${pubkeys}))`;
}

type EndedOwnership = { sha256: Sha256; pubkey: Pubkey; original: Sha256 | null; size: number };

/** The one way in which ownerships end. It refunds their owners and leaves the bytes to the collector. Their blobs must be locked. */
export async function endOwnerships(write: Write, which: SQL): Promise<EndedOwnership[]> {
  const ended = await write.tx.execute<EndedOwnership>(sql`
    with ended as (delete from ${ownerships} where ${which} returning sha256, pubkey, uploaded_at, original),
      remembered as (${rememberPlaces(sql`ended`)})
    select sha256, pubkey, original, (select b.size::float8 from sepal.blobs b where b.sha256 = ended.sha256) as size from ended`);
  if (ended.length === 0) return [];
  const hashes = hashesOf(ended);
  for (const { pubkey, sha256, size } of ended) {
    write.ledger.countOwnership(pubkey, size, -1);
    write.events.push({ name: "delete", pubkey, sha256, size });
  }
  await Promise.all([markForCollector(write, hashes), withdrawTypes(write.tx, hashes), purge(write, hashes)]);
  return ended;
}

/** Has the collector look at blobs that may have stopped being live, as soon as no upload has a lease on them. */
export async function markForCollector(write: Write, hashes: Sha256[]): Promise<void> {
  if (hashes.length === 0) return;
  await write.tx
    .update(blobs)
    .set({ collectAfter: sql`coalesce(${blobs.collectAfter}, now())` })
    .where(isAnyOf(blobs.sha256, hashes));
  write.changed(hashes);
}
