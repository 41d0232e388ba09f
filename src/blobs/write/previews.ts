import type { Sha256 } from "../../base/ids.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import type { ProbeResult } from "../../media/facts.ts";
import type { Media, Requester } from "../../media/media.ts";
import type { DiskSpace } from "../../policy/disk-space.ts";
import type { Uploader } from "../../policy/uploader.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import type { Previews } from "../blob.ts";
import { findLive } from "../read/lookup.ts";
import type { StoreReader } from "../read/store-reader.ts";
import type { Screener } from "./screening.ts";
import type { Writer } from "./writer.ts";

// The previews of a blob that is stored as it is. Those that are not ready in time are made afterwards.

export interface PreviewDependencies {
  catalogue: Catalogue;
  media: Media;
  screener: Screener;
}

export interface LatePreviewDependencies extends Omit<PreviewDependencies, "screener"> {
  disk: DiskSpace;
  spool: Spool;
  storeReader: StoreReader;
  writer: Writer;
}

/** Looks at a file that is about to be published. */
export async function probeUpload(
  { catalogue, media, screener }: PreviewDependencies,
  file: SpooledFile,
  type: string,
  uploader: Uploader,
): Promise<ProbeResult> {
  if (!media.canProbe(type)) return { facts: {} };
  if (hasAll(media, type, (await findLive(catalogue.db, file.sha256))?.previews)) return { facts: {} };

  const probed = await media.probeBriefly(file, type, uploader);
  if (!probed.isLate) return probed;
  // Asking again joins the job, if that has begun. A command may have no server beside it to do this afterwards.
  if (uploader.isOperator) return media.probe(file, type, uploader).catch(() => probed);
  return media.canHash(type) && (await screener.needsHashes()) ? media.probe(file, type, uploader) : probed;
}

/** Gives a live blob what its upload could not wait for. It gives nothing if there was nothing to do. */
export async function addLatePreviews(
  { catalogue, disk, media, spool, storeReader, writer }: LatePreviewDependencies,
  sha256: Sha256,
  requester: Requester,
): Promise<ProbeResult | undefined> {
  const { blob, previews } = (await findLive(catalogue.db, sha256)) ?? {};
  if (!blob || !media.canProbe(blob.type) || hasAll(media, blob.type, previews)) return undefined;
  using room = disk.reserve();
  await room.expect(blob.size);
  await using file = await spool.write(copies(storeReader, blob));
  const probed = await media.probe(file, blob.type, requester);
  await writer.describe(sha256, probed);
  return probed;
}

/** A blob that is here with all its previews has nothing more to show. */
function hasAll(media: Media, type: string, previews: Previews | undefined): boolean {
  return previews?.thumb ? !media.lacksPreviews(type, previews) : false;
}
