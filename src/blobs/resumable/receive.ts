import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { KiB } from "../../base/units.ts";
import type { Uploader } from "../../policy/admission.ts";
import { findOwnType } from "../labels.ts";
import { findLive } from "../read/lookup.ts";
import type { UploadResult } from "../write/result.ts";
import type { Writer } from "../write/writer.ts";
import { type FinishDependencies, type FinishRequest, finish } from "./finish.ts";
import { type KeepDependencies, keepPart } from "./keep-part.ts";
import { findOutcome } from "./outcomes.ts";
import { leadingBytes } from "./spans.ts";
import { beginUnfinished, resumeUnfinished, type UnfinishedUpload } from "./unfinished.ts";

/** The rate limit counts an upload once, and again for each part that is smaller than this. */
const LEAST_FREE_PART = 64 * KiB;

interface Dependencies extends FinishDependencies, KeepDependencies {
  writer: Writer;
}

/** One part of a file, with what its sender says and wants of the whole. */
export interface PartRequest extends FinishRequest {
  sha256: Sha256;
  size: number;
  offset: number;
  /** As it was announced, if it was. */
  partSize: number | undefined;
  body: AsyncIterable<Uint8Array>;
}

/** Either the file is published, or so many bytes are held from its start with no gap. */
export type PartResult = UploadResult | { offset: number };

/** Takes one part of an upload, on any node and in any order. The request that completes the file publishes it. */
export async function receivePart(dependencies: Dependencies, request: PartRequest): Promise<PartResult> {
  const kept = await keep(dependencies, request);
  if (kept && !("held" in kept)) return kept;
  if (kept && leadingBytes(kept.held) < kept.size) return { offset: leadingBytes(kept.held) };
  const result =
    (kept && (await finish(dependencies, kept, request))) ?? (await recall(dependencies, request));
  if (!result || result instanceof Refusal) throw result ?? hasEnded();
  return result;
}

/** Gives the upload with this part in it, or the result of one that has succeeded before, or nothing if it ends meanwhile. */
async function keep(
  dependencies: Dependencies,
  request: PartRequest,
): Promise<UnfinishedUpload | UploadResult | undefined> {
  const { uploader, sha256, size, offset, partSize, options } = request;
  checkRange(request, partSize ?? 0);
  const known = await resumeUnfinished(dependencies.catalogue, { pubkey: uploader.pubkey, sha256 });
  if (known) checkSize(known, size);

  await using admitted = await dependencies.ingest.begin(uploader, {
    sha256,
    size,
    type: options.type,
    partSize: partSize ?? size - offset,
    // Someone whose quota the result has filled may still ask for it again.
    mayShrink: options.optimise !== undefined,
    isCounted: known !== undefined && (partSize ?? 0) >= LEAST_FREE_PART,
  });
  const file = await admitted.receivePart(withinFile(request));

  const earlier = known ? undefined : await recall(dependencies, request);
  // A part at the start is a new try, and may fare better.
  if (earlier instanceof Refusal && offset > 0) throw earlier;
  if (earlier && !(earlier instanceof Refusal)) return earlier;

  const upload = known ?? (await begin(dependencies, uploader, request));
  checkSize(upload, size);
  return await keepPart(dependencies, upload, file, offset);
}

/** The parts are joined in the spool. On a disk that holds them too, that takes twice the room, and it is better known now. */
async function begin(
  dependencies: Dependencies,
  uploader: Uploader,
  { sha256, size }: PartRequest,
): Promise<UnfinishedUpload> {
  using room = dependencies.disk.reserve(uploader.address);
  await room.expect(dependencies.store.pathOf ? 2 * size : size);
  return await beginUnfinished(dependencies, uploader, { sha256, size });
}

/** How the same upload has ended before. A blob counts only while the sender owns it, and it is whole. */
async function recall(
  { catalogue: { db }, store, writer }: Dependencies,
  { uploader, sha256, options }: PartRequest,
): Promise<UploadResult | Refusal | undefined> {
  const { pubkey } = uploader;
  const outcome = await findOutcome(db, { pubkey, sha256 }, options.optimise ?? "never");
  const hash = options.optimise ? outcome : sha256;
  const type = typeof hash === "string" && (await findOwnType(db, hash, pubkey));
  const blob = type && (await findLive(db, hash))?.blob;
  if (!blob) return outcome instanceof Refusal ? outcome : undefined;
  if ((await store.sizeOf(blob.sha256)) !== blob.size) return undefined;
  return writer.ownLive({ ...blob, type }, { uploader, details: options.details ?? {} });
}

async function* withinFile(request: PartRequest): AsyncIterable<Uint8Array> {
  let received = 0;
  for await (const chunk of request.body) {
    received += chunk.length;
    checkRange(request, received);
    yield chunk;
  }
}

function checkRange({ offset, size }: PartRequest, partSize: number): void {
  if (offset + partSize <= size) return;
  throw new Refusal(
    "bad-range",
    `This part reaches to byte ${offset + partSize}, and the file has ${size} bytes.`,
  );
}

function checkSize(upload: UnfinishedUpload, size: number): void {
  if (upload.size === size) return;
  throw new Refusal(
    "malformed",
    `This upload began with a length of ${upload.size} bytes, not ${size}. Cancel it to begin again.`,
  );
}

function hasEnded(): Refusal {
  return new Refusal(
    "wrong-hash",
    "This upload has just been cancelled, or its parts had another hash. Send it all again.",
  );
}
