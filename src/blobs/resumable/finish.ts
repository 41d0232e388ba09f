import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { and, eq, sql } from "drizzle-orm";
import { isRefusal, Refusal, type RefusalCode } from "../../base/errors.ts";
import type { Timings } from "../../base/timings.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { fromNow, NOW } from "../../db/fragments.ts";
import { unfinishedUploads, uploadParts } from "../../db/schema.ts";
import type { Uploader } from "../../policy/uploader.ts";
import type { BlobStore } from "../../store/store.ts";
import type { Ingest } from "../write/ingest.ts";
import type { UploadResult } from "../write/result.ts";
import type { UploadOptions } from "../write/upload.ts";
import { discard, removeParts } from "./discard.ts";
import { recordRefusal } from "./outcomes.ts";
import type { UnfinishedUpload } from "./unfinished.ts";

/** These would be given again if the same file were sent again, so they are remembered. */
const REMEMBERED: RefusalCode[] = ["wrong-type", "too-large", "holds-location", "bad-media", "banned"];
/** After any other failure the parts stay, and asking again is enough. */
const FINAL: RefusalCode[] = [...REMEMBERED, "wrong-hash", "cancelled"];
const WAIT_MS = { first: 50, longest: 1000 };

export interface FinishDependencies {
  catalogue: Catalogue;
  ingest: Ingest;
  store: BlobStore;
  timings: Timings;
}

export interface FinishRequest {
  uploader: Uploader;
  options: UploadOptions;
}

/**
 * Publishes an upload that has all its bytes. One request does that at a time, on any node, and others wait to take over
 * should it fail. It gives nothing when another has ended the upload.
 */
export async function finish(
  deps: FinishDependencies,
  upload: UnfinishedUpload,
  request: FinishRequest,
): Promise<UploadResult | undefined> {
  const { catalogue, store, timings } = deps;
  const { db } = catalogue;
  const lease = await waitForLease(deps, upload, request.uploader.signal);
  if (!lease) return undefined;

  const isMine = and(eq(unfinishedUploads.id, upload.id), eq(unfinishedUploads.lease, lease));
  // If this fails, the worst is that two requests do the same work.
  const holdFor = (milliseconds: number): Promise<unknown> =>
    db
      .update(unfinishedUploads)
      .set({ leasedUntil: fromNow(milliseconds), touchedAt: NOW })
      .where(isMine)
      .catch(() => {});
  const renewal = setInterval(holdFor, timings.lease / 3, timings.lease);
  let result: UploadResult | undefined;
  try {
    result = await publish(deps, upload, request).finally(() => clearInterval(renewal));
  } catch (error) {
    if (!isRefusal(error, ...FINAL)) {
      await holdFor(0);
      throw error;
    }
    // Before the upload ends, so that whoever is waiting finds it.
    if (REMEMBERED.includes(error.code))
      await recordRefusal(db, upload, request.options.optimise ?? "never", error);
    // It has been cancelled, or taken over while this request was frozen, and that may be why it failed.
    if (!(await discard(deps, isMine))) return undefined;
    throw error;
  }
  await removeParts(store, upload.id);
  return result;
}

/** Gives nothing once the upload has ended. */
async function waitForLease(
  { catalogue: { db }, timings }: FinishDependencies,
  { id }: UnfinishedUpload,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  const lease = randomUUID();
  const isThis = eq(unfinishedUploads.id, id);
  const isFree = sql`coalesce(${unfinishedUploads.leasedUntil} <= now(), true)`;
  for (let pause = WAIT_MS.first; ; pause = Math.min(pause * 2, WAIT_MS.longest)) {
    const taken = await db
      .update(unfinishedUploads)
      .set({ lease, leasedUntil: fromNow(timings.lease) })
      .where(and(isThis, isFree))
      .returning({ id: unfinishedUploads.id });
    if (taken.length > 0) return lease;
    if ((await db.$count(unfinishedUploads, isThis)) === 0) return undefined;
    signal?.throwIfAborted();
    await sleep(pause);
  }
}

/** The one way in, with the parts for a body. Its commit ends the unfinished upload. */
async function publish(
  deps: FinishDependencies,
  unfinished: UnfinishedUpload,
  { uploader, options }: FinishRequest,
): Promise<UploadResult> {
  const { sha256, size } = unfinished;
  // The work goes on without its sender, who can ask for the outcome later.
  await using upload = await deps.ingest.begin(
    { ...uploader, signal: undefined },
    { sha256, size, type: options.type },
    { rating: "skip" },
  );
  const file = await upload.receive(joined(deps, unfinished));
  return await upload.publish(file, { ...options, unfinished: unfinished.id });
}

async function* joined(
  { catalogue, store }: FinishDependencies,
  { id }: UnfinishedUpload,
): AsyncIterable<Buffer> {
  const parts = await catalogue.db
    .select({ upload: uploadParts.upload, name: uploadParts.name })
    .from(uploadParts)
    .where(eq(uploadParts.upload, id))
    .orderBy(uploadParts.start);
  for (const key of parts) {
    const chunks = await store.parts.open(key);
    if (!chunks)
      throw new Refusal("wrong-hash", "The server has lost a part of this upload. Send it all again.");
    for await (const chunk of chunks) yield Buffer.from(chunk);
  }
}
