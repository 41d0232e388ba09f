import type { Pubkey, Sha256 } from "../../base/ids.ts";
import type { ProgressListener } from "../../base/progress.ts";
import type { Spool } from "../../store/spool.ts";
import type { Backup } from "./backup.ts";
import type { List } from "./list.ts";
import { fileOf, type Snapshot } from "./snapshot.ts";

export const ERASURES = "erasures";

export type ErasureRow = { pubkey: Pubkey; erased_at: string };

interface Source extends Pick<ProgressListener, "onProblem"> {
  backup: Backup;
  spool: Spool;
}

/**
 * The blobs that some snapshots have only for the sake of erased keys, also those that such a key had deleted beforehand.
 * It looks only if a key has been erased since the last snapshot. While a table cannot be read, no blob is known to be theirs alone.
 */
export async function findErased(
  source: Source,
  snapshots: Snapshot[],
  erasures: List<ErasureRow>,
): Promise<Set<Sha256>> {
  let isInDoubt = false;
  async function* rowsIn<Row>(table: string, some = snapshots): AsyncIterable<[Row, Snapshot]> {
    for (const snapshot of some.filter(({ tables }) => tables.includes(table))) {
      const found = await source.backup.tryToFetch<Row>(snapshot, table, source.spool);
      if (typeof found === "string") {
        source.onProblem(
          `${found} ${fileOf(snapshot, table)}: erased files may stay as long as deleted ones`,
        );
        isInDoubt = true;
        continue;
      }
      await using list = found;
      for await (const row of list.rows()) yield [row, snapshot];
    }
  }

  const erasedAt = new Map<Pubkey, number>();
  for await (const row of erasures.rows()) erasedAt.set(row.pubkey, Date.parse(row.erased_at));
  const [fresh, blobs] = [new Set(erasedAt.keys()), new Set<Sha256>()];
  for await (const [row] of rowsIn<ErasureRow>(ERASURES, fresh.size > 0 ? snapshots.slice(-1) : []))
    if (erasedAt.get(row.pubkey) === Date.parse(row.erased_at)) fresh.delete(row.pubkey);
  if (fresh.size === 0) return blobs;

  const isErased = (pubkey: Pubkey, { created }: Snapshot): boolean =>
    fresh.has(pubkey) || (erasedAt.get(pubkey) ?? 0) > Date.parse(created);
  const ownerships = () => rowsIn<{ sha256: Sha256; pubkey: Pubkey }>("ownerships");
  const variants = () => rowsIn<{ source: Sha256; result: Sha256 }>("variants");
  for await (const [row] of ownerships()) if (fresh.has(row.pubkey)) blobs.add(row.sha256);
  for await (const [link] of variants()) if (blobs.has(link.source)) blobs.add(link.result);
  // What is also someone else's is their backup too.
  for await (const [row, snapshot] of ownerships())
    if (!isErased(row.pubkey, snapshot)) blobs.delete(row.sha256);
  const theirs = new Set(blobs);
  for await (const [link] of variants()) if (!theirs.has(link.source)) blobs.delete(link.result);
  return isInDoubt ? new Set() : blobs;
}
