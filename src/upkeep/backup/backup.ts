import { randomUUID } from "node:crypto";
import { mkdir, readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import type { TransactionSql } from "postgres";
import { forEach } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import { parseSha256 } from "../../base/ids.ts";
import type { Log } from "../../base/log.ts";
import { packageVersion } from "../../base/package.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { repeat } from "../../base/repeat.ts";
import { Teardown } from "../../base/teardown.ts";
import type { Timings } from "../../base/timings.ts";
import { examine } from "../../blobs/read/integrity.ts";
import { pauseCollector, renewPause } from "../../blobs/remove/collector.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { LOCKS } from "../../db/connection.ts";
import { instance } from "../../db/schema.ts";
import { dumpTable, listTables, UNFINISHED_TABLES } from "../../db/tables.ts";
import { schemaVersion } from "../../db/version.ts";
import { closeToOthers, PRIVATE } from "../../store/data-folder.ts";
import { fsyncPath } from "../../store/durable.ts";
import { Spool } from "../../store/spool.ts";
import type { BlobStore } from "../../store/store.ts";
import { BACKUP_FORMAT, BackupFolder, copyBlob, LIVE_LIST, type Manifest } from "./folder.ts";

const BLOBS_AT_ONCE = 8;

interface Dependencies {
  catalogue: Catalogue;
  log: Log;
  store: BlobStore;
  timings: Timings;
}

export interface BackupOptions {
  hasBytes: boolean;
  /** Hash the files that the backup has already, instead of trusting their size. */
  rehash?: boolean;
}

export interface CopyReport {
  copied: number;
  present: number;
  /** Blobs whose bytes were missing or damaged where they came from. */
  broken: number;
}

/**
 * Copies the catalogue as it was at one moment, and the bytes that were live at that moment. Nothing of the
 * backup before it is touched until this one is whole.
 */
export function backUp(
  deps: Dependencies,
  dir: string,
  options: BackupOptions,
  listener: ProgressListener,
): Promise<CopyReport> {
  return alone(deps, (confirmTurn) =>
    copyAll(deps, new BackupFolder(dir), { ...options, confirmTurn }, listener),
  );
}

/**
 * One backup at a time, or one could prune what the other is about to list. The lock is a transaction's, since a pooler
 * would hand a session's on to a stranger. That transaction has no snapshot between statements, so vacuum goes on.
 */
function alone<T>(
  { catalogue, log, timings }: Dependencies,
  work: (confirmTurn: () => Promise<unknown>) => Promise<T>,
): Promise<T> {
  return catalogue.client.begin("isolation level read committed", async (tx) => {
    const [lock] = await tx`
      select pg_try_advisory_xact_lock(${LOCKS.backup[0]}, ${LOCKS.backup[1]}) as taken,
        set_config('idle_in_transaction_session_timeout', '0', true)`;
    if (!lock?.taken) throw new SetupError("Another backup of this server is running.");
    const confirmTurn = (): Promise<unknown> => tx`select 1`;
    const stop = repeat("Keeping the backup's turn", timings.lease / 3, log, confirmTurn);
    return work(confirmTurn).finally(stop);
  }) as Promise<T>;
}

async function copyAll(
  deps: Dependencies,
  folder: BackupFolder,
  { hasBytes, rehash, confirmTurn }: BackupOptions & { confirmTurn(): Promise<unknown> },
  listener: ProgressListener,
): Promise<CopyReport> {
  const { catalogue, log, store, timings } = deps;
  const report = { copied: 0, present: 0, broken: 0 };
  const teardown = new Teardown();
  try {
    const id = (await store.readId()) as string;
    const created = await prepare(deps, folder, id, hasBytes);
    const spool = new Spool(join(folder.dir, "spool"));
    teardown.add(() => rm(join(folder.dir, "spool"), { recursive: true, force: true }));

    if (hasBytes) {
      await pauseCollector(catalogue, timings.lease);
      teardown.add(() => renewPause(catalogue.db, 0));
      teardown.add(
        repeat("Holding back the collector", timings.lease / 3, log, () =>
          renewPause(catalogue.db, timings.lease),
        ),
      );
    }
    listener.onProgress("Copying the catalogue");
    const snapshot = await catalogue.client.begin("isolation level repeatable read read only", (tx) =>
      dumpCatalogue(tx, folder, spool, created),
    );
    const manifest = {
      format: BACKUP_FORMAT,
      schema: schemaVersion(),
      sepal: packageVersion(),
      id,
      hasBytes,
      ...snapshot,
    };

    await forEach(hasBytes ? folder.liveBlobs(manifest) : [], BLOBS_AT_ONCE, async (blob) => {
      if (rehash && (await examine(folder.store, blob.sha256)).health === "damaged")
        await folder.store.remove(blob.sha256);
      const outcome = await copyBlob(blob, store, folder.store, spool);
      const isSafe = outcome === "copied" || outcome === "present";
      report[isSafe ? outcome : "broken"]++;
      if (!isSafe) listener.onProblem(`${outcome} ${blob.sha256}`);
      listener.onProgress(`Copying blobs: ${report.copied} new, ${report.present} there already`);
    });
    await confirmTurn();
    await folder.writeManifest(manifest);
    await prune(folder, manifest);
    return report;
  } finally {
    await teardown.run();
  }
}

/** Makes sure that pruning this folder can harm nothing, and gives the new backup's time. */
async function prepare(
  { catalogue: { db } }: Dependencies,
  folder: BackupFolder,
  id: string,
  hasBytes: boolean,
): Promise<string> {
  // Not the store's own id, or a live data folder would pass for a backup.
  const mark = `backup of ${id}`;
  await mkdir(folder.dir, { recursive: true, mode: PRIVATE });
  const earlier = await folder.readManifest();
  const owner = await folder.store.readId();
  const isEmpty = (await readdir(folder.dir)).every((name) => name === "lost+found" || name.startsWith("."));
  if (owner === undefined ? !isEmpty : owner !== mark)
    throw new SetupError(
      `${folder.dir} holds something other than this server's backup. Give an empty folder.`,
    );
  if (earlier?.hasBytes && !hasBytes)
    throw new SetupError(`${folder.dir} holds a full backup. Give --catalogue-only a folder of its own.`);
  const [{ lastBackupAt } = {}] = await db.select({ lastBackupAt: instance.lastBackupAt }).from(instance);
  if (earlier && !(lastBackupAt && new Date(earlier.created) <= lastBackupAt)) {
    throw new SetupError(
      `The backup in ${folder.dir} is newer than the one that this server was restored from. Give an empty folder.`,
    );
  }
  await folder.store.writeId(mark);
  for (const name of ["blobs", ...(earlier ? [earlier.catalogue] : [])])
    await closeToOthers(join(folder.dir, name));
  const now = new Date(Math.max(Date.now(), lastBackupAt?.getTime() ?? 0));
  await db.update(instance).set({ lastBackupAt: now });
  return now.toISOString();
}

async function dumpCatalogue(
  tx: TransactionSql,
  folder: BackupFolder,
  spool: Spool,
  created: string,
): Promise<Pick<Manifest, "created" | "catalogue" | "tables" | "sha256">> {
  const catalogue = `catalogue-${created.slice(0, 10)}-${randomUUID().slice(0, 8)}`;
  await mkdir(join(folder.dir, catalogue), PRIVATE);
  const sha256: Record<string, string> = {};

  async function save(name: string, texts: AsyncIterable<string>): Promise<void> {
    async function* bytes(): AsyncIterable<Buffer> {
      for await (const text of texts) yield Buffer.from(text);
    }
    await using file = await spool.write(bytes());
    await file.flush();
    await rename(file.path, folder.path({ catalogue }, name));
    sha256[name] = file.sha256;
  }

  const tables = (await listTables(tx)).filter((table) => !UNFINISHED_TABLES.includes(table));
  for (const table of tables) await save(table, dumpTable(tx, table));
  await save(LIVE_LIST, listLive(tx));
  await fsyncPath(join(folder.dir, catalogue));
  return { created, catalogue, tables, sha256 };
}

async function* listLive(tx: TransactionSql): AsyncIterable<string> {
  const query = tx`
    select sha256, size::float8, type from sepal.blobs where sha256 in (
      select sha256 from sepal.ownerships
      union select v.result from sepal.variants v join sepal.ownerships o on o.sha256 = v.source)
    order by sha256`;
  for await (const rows of query.cursor(2000)) yield rows.map((row) => `${JSON.stringify(row)}\n`).join("");
}

/** Removes older catalogues, and the bytes of what has been deleted or taken down since. */
async function prune(folder: BackupFolder, manifest: Manifest): Promise<void> {
  for (const name of await readdir(folder.dir)) {
    if (name.startsWith("catalogue-") && name !== manifest.catalogue)
      await rm(join(folder.dir, name), { recursive: true });
  }
  // Both sides come in order of hash, so neither needs to be held whole.
  const live = folder.liveBlobs(manifest)[Symbol.asyncIterator]();
  let next = await live.next();
  for (const shard of (await readdir(folder.store.location))
    .filter((name) => /^[0-9a-f]{2}$/.test(name))
    .sort()) {
    for (const name of (await readdir(join(folder.store.location, shard))).sort()) {
      const sha256 = parseSha256(name);
      if (sha256 !== name || !name.startsWith(shard)) continue;
      while (!next.done && next.value.sha256 < sha256) next = await live.next();
      if (next.value?.sha256 !== sha256) await folder.store.remove(sha256);
    }
  }
  await live.return?.();
}
