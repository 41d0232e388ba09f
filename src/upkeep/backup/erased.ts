import type { Pubkey, Sha256 } from "../../base/ids.ts";
import type { Spool } from "../../store/spool.ts";
import type { Backup } from "./backup.ts";
import type { List } from "./list.ts";
import type { Snapshot } from "./snapshot.ts";

export const ERASURES = "erasures";

export type ErasureRow = { pubkey: Pubkey; erased_at: string };

interface Source {
  backup: Backup;
  spool: Spool;
}

/**
 * The blobs that some snapshots have only for the sake of keys that have been erased since the last of them. That takes in
 * what such a key had deleted itself beforehand.
 */
export async function findErased(
  source: Source,
  snapshots: Snapshot[],
  erasures: List,
): Promise<Set<Sha256>> {
  const fresh = new Map<Pubkey, number>();
  for await (const row of erasures.rows() as AsyncIterable<ErasureRow>)
    fresh.set(row.pubkey, Date.parse(row.erased_at));
  const blobs = new Set<Sha256>();
  if (fresh.size === 0) return blobs;
  for await (const row of rowsIn<ErasureRow>(source, snapshots.slice(-1), ERASURES))
    if (fresh.get(row.pubkey) === Date.parse(row.erased_at)) fresh.delete(row.pubkey);
  if (fresh.size === 0) return blobs;

  const ownerships = () => rowsIn<{ sha256: Sha256; pubkey: Pubkey }>(source, snapshots, "ownerships");
  const variants = () => rowsIn<{ source: Sha256; result: Sha256 }>(source, snapshots, "variants");
  for await (const { sha256, pubkey } of ownerships()) if (fresh.has(pubkey)) blobs.add(sha256);
  for await (const link of variants()) if (blobs.has(link.source)) blobs.add(link.result);
  // What is also someone else's is their backup too.
  for await (const { sha256, pubkey } of ownerships()) if (!fresh.has(pubkey)) blobs.delete(sha256);
  const theirs = new Set(blobs);
  for await (const link of variants()) if (!theirs.has(link.source)) blobs.delete(link.result);
  return blobs;
}

/** A table that is damaged gives nothing. `backup --check` names it. */
async function* rowsIn<Row>(
  { backup, spool }: Source,
  snapshots: Snapshot[],
  table: string,
): AsyncIterable<Row> {
  for (const snapshot of snapshots.filter(({ tables }) => tables.includes(table))) {
    const found = await backup.tryToFetch<Row>(snapshot, table, spool);
    if (typeof found === "string") continue;
    await using list = found;
    yield* list.rows();
  }
}
