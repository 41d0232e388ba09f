import { eq } from "drizzle-orm";
import { forEach } from "../../base/each.ts";
import { isRefusal, SetupError } from "../../base/errors.ts";
import type { Pubkey } from "../../base/ids.ts";
import type { ProgressListener } from "../../base/progress.ts";
import { formatInstant } from "../../base/units.ts";
import { findOwnType } from "../../blobs/labels.ts";
import { findLive } from "../../blobs/read/lookup.ts";
import type { Writer } from "../../blobs/write/writer.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { erasures } from "../../db/schema.ts";
import { readAccount } from "../../policy/accounts.ts";
import { audit } from "../../policy/audit.ts";
import { isHashBanned } from "../../policy/bans.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import { spoolBlob } from "../../store/whole.ts";
import { COPIES_AT_ONCE } from "../copier.ts";
import type { Backup } from "./backup.ts";
import { type BlobWithFacts, type OwnedFile, ownedFiles } from "./owned-files.ts";
import { type Snapshot, snapshotAt } from "./snapshot.ts";

interface Dependencies {
  catalogue: Catalogue;
  disk: DiskSpace;
  spool: Spool;
  writer: Writer;
}

interface Job extends Dependencies, ProgressListener {
  backup: Backup;
  pubkey: Pubkey;
}

/** `leftOut` is for bytes that are missing, damaged or unreadable in the backup. */
type Outcome = "restored" | "present" | "expired" | "banned" | "leftOut";

/** How many of the key's files in the snapshot came to each end. */
export type PutBackReport = Record<Outcome, number> & { snapshot: Snapshot };

/**
 * Gives one key back the files that it has lost, in a server that may be running. Without a time, they are those of the newest
 * snapshot in which it has any: older ones also have what it has since deleted on purpose.
 */
export async function putBack(
  deps: Dependencies,
  backup: Backup,
  { pubkey, at, actor }: { pubkey: Pubkey; at?: Date; actor: string },
  listener: ProgressListener,
): Promise<PutBackReport> {
  const { snapshots } = await backup.requireContents();
  if ((await readAccount(deps.catalogue.db, pubkey)).status === "banned")
    throw new SetupError(`That key is banned. To put its files back, first run: sepal admin unban ${pubkey}`);
  const [erasure] = await deps.catalogue.db.select().from(erasures).where(eq(erasures.pubkey, pubkey));

  for (const snapshot of at ? [snapshotAt(snapshots, at)] : snapshots.toReversed()) {
    if (erasure && new Date(snapshot.created) <= erasure.erasedAt)
      throw new SetupError(
        `That key was erased on ${formatInstant(erasure.erasedAt)}. What it had before cannot be put back.`,
      );
    const counts = { restored: 0, present: 0, expired: 0, banned: 0, leftOut: 0 };
    await forEach(ownedFiles(backup, snapshot, pubkey, deps.spool), COPIES_AT_ONCE, async (file) => {
      if (!snapshot.hasBytes) throw new SetupError("This backup holds only the catalogue, and no files.");
      const outcome = await putOneBack({ ...deps, ...listener, backup, pubkey }, file);
      counts[outcome]++;
      listener.onProgress(`Putting files back: ${counts.restored}`);
    });
    const entry = {
      actor,
      action: "restore",
      target: `${pubkey}, uploads: ${counts.restored}`,
      reason: null,
    };
    if (counts.restored > 0) await audit(deps.catalogue.db, entry);
    if (Object.values(counts).some((count) => count > 0)) return { ...counts, snapshot };
  }
  throw new SetupError(`That key has no files in ${at ? "that snapshot" : "this backup"}.`);
}

/** It goes in as any upload does, so bans, block lists and the scanner have their say. Quotas have none. */
async function putOneBack(job: Job, { blob, previews, details, optimised }: OwnedFile): Promise<Outcome> {
  const { catalogue, pubkey, writer } = job;
  const { sha256, type, facts } = blob;
  if (details.expiresAt && details.expiresAt <= new Date()) return "expired";
  if (await isHashBanned(catalogue.db, sha256)) return "banned";

  const isPresent = (await findOwnType(catalogue.db, sha256, pubkey)) !== undefined;
  if (!isPresent) {
    const owner = { uploader: { pubkey, isOperator: true }, details, optimised };
    try {
      if (!(await withBytes(job, blob, (file) => writer.own(file, type, { facts }, owner)))) return "leftOut";
    } catch (error) {
      if (isRefusal(error, "banned")) return "banned";
      throw error;
    }
  }
  // Posts name them by their hashes. A file that is present lacks them if an earlier try was interrupted.
  const linked = (await findLive(catalogue.db, sha256))?.previews;
  for (const recipe of ["thumb", "poster"] as const) {
    const preview = previews[recipe];
    if (!preview || linked?.[recipe] || (await isHashBanned(catalogue.db, preview.sha256))) continue;
    const link = { source: sha256, parent: sha256, recipe, isOrdinary: false };
    await withBytes(job, preview, (file) =>
      writer.addVariant(file, { ...preview.facts, type: preview.type }, link),
    );
  }
  return isPresent ? "present" : "restored";
}

/** Answers whether the backup has the right bytes. */
async function withBytes(
  job: Job,
  { sha256, size }: BlobWithFacts,
  use: (file: SpooledFile) => Promise<unknown>,
): Promise<boolean> {
  using room = job.disk.reserve();
  await room.expect(size);
  const found = await spoolBlob(job.backup.blobs, sha256, job.spool);
  if (typeof found === "string") {
    job.onProblem(`${found} ${sha256}`);
    return false;
  }
  await using file = found;
  await use(file);
  return true;
}
