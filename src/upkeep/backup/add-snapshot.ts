import { randomUUID } from "node:crypto";
import { forEach } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { packageVersion } from "../../base/package.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { Teardown } from "../../base/teardown.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { schemaVersion } from "../../db/version.ts";
import type { Spool } from "../../store/spool.ts";
import { examine } from "../../store/whole.ts";
import { type Hashed, mergeByHash, storedBlobs } from "../by-hash.ts";
import { COPIES_AT_ONCE, type Copier } from "../copier.ts";
import type { Backup } from "./backup.ts";
import { readLineage, requireKnown } from "./branches.ts";
import { type Dump, dumpCatalogue } from "./dump.ts";
import { ERASURES, type ErasureRow, findErased } from "./erased.ts";
import { List } from "./list.ts";
import {
  BACKUP_FORMAT,
  FOLDER_START,
  fileOf,
  GONE_LIST,
  type GoneBlob,
  LIVE_LIST,
  type Snapshot,
  snapshotsToKeep,
} from "./snapshot.ts";
import { SpotCheck } from "./spot-check.ts";

const DEFAULT_KEEP = 30 * 86_400;

export interface BackupOptions {
  hasBytes: boolean;
  /** Seconds for which older snapshots stay. The backup remembers it for later runs, unless it is 0. */
  keep?: number;
  /** Whether to hash all of the server's blobs that the backup has already, and not only a share. */
  rehash?: boolean;
  /** Whether to go on after a snapshot that another copy of the server has made. */
  force?: boolean;
  /** How many blobs to copy at once. */
  atOnce?: number;
  signal?: AbortSignal;
}

/** One run, which has the backup to itself, while the collector is held back. */
export interface Run extends BackupOptions, ProgressListener {
  backup: Backup;
  catalogue: Catalogue;
  copier: Copier;
  id: string;
  spool: Spool;
  /** Fails if another run may have begun meanwhile. */
  confirmTurn(): Promise<unknown>;
}

/** The numbers are of blobs. */
interface Counts {
  added: number;
  /** They had gone bad in the backup, and were copied again. */
  replaced: number;
  /** Neither the backup nor the server has good bytes. */
  leftOut: number;
  /** The last snapshot had them, and this one has not. */
  gone: number;
  /** No snapshot needs them any more, or they have been taken down or erased. */
  dropped: number;
}

export interface BackupReport extends Counts {
  snapshot: Snapshot;
  /** The oldest that stays. */
  first: Snapshot;
}

/** Nothing is removed until the new snapshot is whole, so a run that is killed leaves every earlier one as it was. */
export async function addSnapshot(run: Run): Promise<BackupReport> {
  const { backup, id, hasBytes, spool } = run;
  await using teardown = new Teardown();
  const { snapshots: earlier, damaged } = await backup.contents();
  const previous = earlier.at(-1);
  if (previous?.hasBytes && !hasBytes)
    throw new SetupError(`${backup.location} holds a full backup. Give --catalogue-only a place of its own.`);
  const lineage = await readLineage(run.catalogue.db);
  if (previous && !run.force) requireKnown(previous, lineage, backup.location);
  for (const name of damaged) run.onProblem(`damaged ${name}`);
  // Later than the last, even if the clock has been set back.
  const created = new Date(
    Math.max(Date.now(), previous ? Date.parse(previous.created) + 1 : 0),
  ).toISOString();
  const remembered = run.keep || previous?.keep || DEFAULT_KEEP;
  const keep = run.keep ?? remembered;
  const kept = snapshotsToKeep(earlier, created, keep);

  run.onProgress("Copying the catalogue");
  const dump = await dumpCatalogue(run.catalogue, spool, teardown);
  const held = teardown.use(await List.of(spool, storedBlobs(backup.blobs)));
  const counts = { added: 0, replaced: 0, leftOut: 0, gone: 0, dropped: 0 };
  const spotCheck = new SpotCheck(previous, created, run.rehash ?? false);
  if (hasBytes) await copyBlobs(run, dump, held, spotCheck, counts);
  // A snapshot whose manifest is damaged is not among those, and may still need its blobs.
  const horizon = Math.min(Date.parse(kept[0]?.created ?? created), Date.parse(created) - keep * 1000);
  const erased = await findErased(run, earlier, dump.tables.get(ERASURES) as List<ErasureRow>);
  const times = { previous, created, horizon };
  const gone = teardown.use(await List.of(spool, goneBlobs(run, dump, held, erased, times, counts)));

  const lists = new Map([...dump.tables, [LIVE_LIST, dump.live], [GONE_LIST, gone]]);
  const snapshot: Snapshot = {
    format: BACKUP_FORMAT,
    schema: schemaVersion(),
    sepal: packageVersion(),
    created,
    id,
    branch: lineage.branch,
    hasBytes,
    catalogue: `${FOLDER_START}${created.slice(0, 10)}-${randomUUID().slice(0, 8)}`,
    ...dump.totals,
    keep: remembered,
    checkedTo: spotCheck.checkedTo,
    tables: [...dump.tables.keys()],
    sha256: Object.fromEntries([...lists].map(([name, { file }]) => [name, file.sha256])),
  };
  await run.confirmTurn();
  await backup.add(snapshot, lists, previous, spool);

  await backup.keepOnly({ snapshots: [...kept, snapshot], damaged });
  const rows = mergeByHash({ held: held.rows(), live: dump.live.rows(), gone: gone.rows() });
  await forEach(rows, run.atOnce ?? COPIES_AT_ONCE, async (row) => {
    if (!row.held || row.live || (row.gone && !row.gone.isErased)) return;
    await backup.blobs.remove(row.sha256);
    run.onProgress(`Dropping blobs: ${++counts.dropped}`);
  });
  return { ...counts, snapshot, first: kept[0] ?? snapshot };
}

async function copyBlobs(
  run: Run,
  dump: Dump,
  held: List<Hashed>,
  spotCheck: SpotCheck,
  counts: Counts,
): Promise<void> {
  const rows = mergeByHash({ held: held.rows(), live: dump.live.rows() });
  await forEach(rows, run.atOnce ?? COPIES_AT_ONCE, async ({ sha256, held, live }) => {
    if (!live || (held && !spotCheck.takes(live))) return;
    run.onProgress(`Copying blobs: ${counts.added} so far`);
    const found = held && (await examine(run.backup.blobs, sha256, run.signal));
    if (typeof found === "object") return;
    const flaw = await run.copier.copy(live);
    counts[flaw ? "leftOut" : held ? "replaced" : "added"]++;
    if (flaw) run.onProblem(`${flaw} ${sha256}`);
    else if (held) run.onProblem(`${found} ${sha256} in the backup (replaced)`);
  });
}

/**
 * The blobs that stay for older snapshots alone, having gone after the `horizon`. One that the last run says nothing of
 * counts as gone just now, so a list that is lost only makes blobs stay longer.
 */
async function* goneBlobs(
  run: Run,
  dump: Dump,
  held: List<Hashed>,
  erased: Set<Sha256>,
  { previous, created, horizon }: { previous: Snapshot | undefined; created: string; horizon: number },
  counts: Counts,
): AsyncIterable<GoneBlob> {
  const found =
    previous?.sha256[GONE_LIST] && (await run.backup.tryToFetch<GoneBlob>(previous, GONE_LIST, run.spool));
  if (previous && typeof found === "string") run.onProblem(`${found} ${fileOf(previous, GONE_LIST)}`);
  await using before = typeof found === "object" ? found : undefined;
  const lists = {
    held: held.rows(),
    before: before?.rows(),
    live: dump.live.rows(),
    takenDown: dump.takenDown.rows(),
  };
  for await (const row of mergeByHash(lists)) {
    if (row.live || !(row.held || row.before)) continue;
    if (!row.before) counts.gone++;
    const since = row.before?.since ?? created;
    if (row.before?.isErased || erased.has(row.sha256)) {
      if (row.held) yield { sha256: row.sha256, since, isErased: true };
    } else if (!row.takenDown && Date.parse(since) > horizon) yield { sha256: row.sha256, since };
  }
}
