import { batchesOf } from "../../base/each.ts";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { Teardown } from "../../base/teardown.ts";
import type { Owner } from "../../blobs/write/ownerships.ts";
import type { MediaFacts } from "../../media/facts.ts";
import { RECIPES } from "../../media/recipes.ts";
import type { Spool } from "../../store/spool.ts";
import type { ListedBlob } from "../copier.ts";
import type { Backup } from "./backup.ts";
import type { List } from "./list.ts";
import type { Snapshot } from "./snapshot.ts";

/** The other tables are read through once for each so many of a key's files. */
const FILES_AT_ONCE = 10_000;

export type BlobWithFacts = ListedBlob & { facts: MediaFacts };

/** One of a key's files, as a snapshot has it. */
export interface OwnedFile extends Pick<Owner, "details" | "optimised"> {
  /** With the owner's own type. */
  blob: BlobWithFacts;
  previews: { thumb?: BlobWithFacts; poster?: BlobWithFacts };
}

// The columns that every release's tables have.

interface OwnershipRow
  extends Record<"name" | "alt" | "caption" | "content_warning" | "expires_at", string | null> {
  sha256: Sha256;
  pubkey: Pubkey;
  type: string;
  uploaded_at: string;
  renewed_at: string;
  original: Sha256 | null;
}

interface Tables {
  blobs: List<ListedBlob & MediaFacts>;
  variants: List<{ source: Sha256; recipe: string; result: Sha256 }>;
  optimisations: List<{ original: Sha256; recipe: string; result: Sha256; made_at: string }>;
}

/** All that one key owns in a snapshot. */
export async function* ownedFiles(
  backup: Backup,
  snapshot: Snapshot,
  pubkey: Pubkey,
  spool: Spool,
): AsyncIterable<OwnedFile> {
  await using teardown = new Teardown();
  const fetch = async <Row>(table: string): Promise<List<Row>> =>
    teardown.use(await backup.fetch<Row>(snapshot, table, spool));
  const theirs = rowsWhere(await fetch<OwnershipRow>("ownerships"), (row) => row.pubkey === pubkey);
  let tables: Tables | undefined;
  for await (const ownerships of batchesOf(theirs, FILES_AT_ONCE)) {
    tables ??= {
      blobs: await fetch("blobs"),
      variants: await fetch("variants"),
      optimisations: await fetch("optimisations"),
    };
    yield* await describe(ownerships, tables);
  }
}

async function describe(ownerships: OwnershipRow[], tables: Tables): Promise<OwnedFile[]> {
  const originals = new Map(ownerships.map(({ sha256, original }) => [sha256, original]));
  const wanted = new Set(originals.keys());
  const previews = new Map<string, Sha256>();
  for await (const { source, recipe, result } of tables.variants.rows()) {
    if (!originals.has(source) || (recipe !== "thumb" && recipe !== "poster")) continue;
    previews.set(`${source} ${recipe}`, result);
    wanted.add(result);
  }
  const made = new Map<Sha256, Owner["optimised"]>();
  for await (const row of rowsWhere(
    tables.optimisations,
    ({ result, original }) => originals.get(result) === original,
  ))
    made.set(row.result, { original: row.original, recipe: row.recipe, madeAt: new Date(row.made_at) });
  const blobs = new Map<Sha256 | undefined, BlobWithFacts>();
  for await (const row of rowsWhere(tables.blobs, ({ sha256 }) => wanted.has(sha256))) {
    const { sha256, size, type, width, height, duration, blurhash, thumbhash } = row;
    blobs.set(sha256, { sha256, size, type, facts: { width, height, duration, blurhash, thumbhash } });
  }

  return ownerships.map(({ sha256, type, original, name, alt, caption, ...row }) => ({
    blob: { ...(blobs.get(sha256) as BlobWithFacts), type },
    previews: {
      thumb: blobs.get(previews.get(`${sha256} thumb`)),
      poster: blobs.get(previews.get(`${sha256} poster`)),
    },
    optimised: made.get(sha256) ?? (original ? { original, recipe: RECIPES.elsewhere } : undefined),
    details: {
      name,
      alt,
      caption,
      contentWarning: row.content_warning,
      uploadedAt: new Date(row.uploaded_at),
      renewedAt: new Date(row.renewed_at),
      expiresAt: row.expires_at === null ? null : new Date(row.expires_at),
    },
  }));
}

async function* rowsWhere<Row>(list: List<Row>, isWanted: (row: Row) => boolean): AsyncIterable<Row> {
  for await (const row of list.rows()) if (isWanted(row)) yield row;
}
