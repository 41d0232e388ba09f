import { and, inArray, type SQL, sql } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import { NOBODY, type Pubkey, type Sha256 } from "../../base/ids.ts";
import type { Catalogue, Write } from "../../db/catalogue.ts";
import { array, isAnyOf } from "../../db/fragments.ts";
import { blobs, ownerships } from "../../db/schema.ts";
import { charge, dropEmptyAccounts } from "../../policy/accounts.ts";
import type { Admission, Uploader } from "../../policy/admission.ts";
import { addToTotals } from "../../policy/totals.ts";
import type { Settings } from "../../settings/schema.ts";
import { isLive, noSuchBlob } from "../blob.ts";
import { rememberPlaces } from "../cursors.ts";
import { withdrawLabels } from "../labels.ts";

interface Parts {
  admission: Admission;
  catalogue: Catalogue;
  settings: Settings;
}

/**
 * Gives up one person's ownership of a blob. Other owners keep theirs. With the `results` of optimising it, that also
 * ends what the person got by sending it. An admin who owns none of it speaks for the unsigned uploads.
 */
export async function release(
  { admission, catalogue, settings }: Parts,
  person: Uploader,
  sha256: Sha256,
  results: Sha256[] = [],
): Promise<void> {
  admission.rates.spend("writes", person);
  const pubkeys = settings.admins.includes(person.pubkey) ? [person.pubkey, NOBODY] : [person.pubkey];
  const hashes = [sha256, ...results];
  // An ownership remembers only its latest original, so a result that came of another is the second choice.
  const wasSent = sql`${sha256} in (${ownerships.sha256}, ${ownerships.original})`;
  const choices = pubkeys.flatMap((pubkey) => {
    const theirs = among(hashes.map((hash) => ({ sha256: hash, pubkey })));
    return results.length > 0 ? [sql`${theirs} and ${wasSent}`, theirs] : [theirs];
  });
  const hasEnded = await catalogue.write(async (write) => {
    for (const choice of choices) if ((await endOwnerships(write, choice)).length > 0) return true;
    return false;
  });
  if (hasEnded) return;
  const exists = (await catalogue.db.$count(blobs, and(inArray(blobs.sha256, hashes), isLive))) > 0;
  throw exists
    ? new Refusal("forbidden", "Only someone who uploaded this blob can delete it.")
    : noSuchBlob();
}

/** Ends nobody's share in a blob that has a real owner, who could otherwise never delete it. */
export async function disownNobody(catalogue: Catalogue, sha256: Sha256): Promise<void> {
  const isRedundant = sql`${among([{ sha256, pubkey: NOBODY }])}
    and exists (select from sepal.ownerships o where o.sha256 = ${sha256} and o.pubkey <> ${NOBODY})`;
  if ((await catalogue.db.$count(ownerships, isRedundant)) > 0)
    await catalogue.write((write) => endOwnerships(write, isRedundant));
}

/** Picks out exactly these ownerships. */
export function among(keys: { sha256: Sha256; pubkey: Pubkey }[]): SQL {
  const hashes = array(
    keys.map(({ sha256 }) => sha256),
    "text",
  );
  const pubkeys = array(
    keys.map(({ pubkey }) => pubkey),
    "text",
  );
  return sql`(${ownerships.sha256}, ${ownerships.pubkey}) in (select * from unnest(${hashes}, ${pubkeys}))`;
}

/** The one way in which ownerships end. It refunds their owners and leaves the bytes to the collector. */
export async function endOwnerships({ tx, changed }: Write, which: SQL): Promise<Sha256[]> {
  const ended = await tx.execute<{ sha256: Sha256; pubkey: Pubkey; size: number }>(sql`
    with ended as (delete from ${ownerships} where ${which} returning sha256, pubkey, uploaded_at),
      remembered as (${rememberPlaces(sql`ended`)})
    select sha256, pubkey, (select b.size::float8 from sepal.blobs b where b.sha256 = ended.sha256) as size from ended`);
  if (ended.length === 0) return [];
  const hashes = ended.map(({ sha256 }) => sha256);
  await charge(
    tx,
    ended.map(({ pubkey, size }) => ({ pubkey, used: -size, files: -1 })),
  );
  await Promise.all([
    dropEmptyAccounts(
      tx,
      ended.map(({ pubkey }) => pubkey),
    ),
    addToTotals(tx, { ownerships: -ended.length }),
    markForCollector({ tx, changed }, hashes),
    withdrawLabels(tx, hashes),
  ]);
  return hashes;
}

/** Has the collector look at blobs that may have stopped being live, as soon as no upload has a lease on them. */
export async function markForCollector({ tx, changed }: Write, hashes: Sha256[]): Promise<void> {
  if (hashes.length === 0) return;
  await tx
    .update(blobs)
    .set({ collectAfter: sql`coalesce(${blobs.collectAfter}, now())` })
    .where(isAnyOf(blobs.sha256, hashes));
  changed(hashes);
}
