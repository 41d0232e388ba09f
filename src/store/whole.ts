import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, SetupError } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { type Measurements, measure } from "./measure.ts";
import type { Spool, SpooledFile } from "./spool.ts";
import { type BlobStore, type Chunks, MissingBytes } from "./store.ts";

// Reading all of a blob and holding it to its hash, for jobs that go through many and must not end at one that is bad.

/** Some buckets never give bytes that have rotted: they cut the reply off, or refuse. Such a blob is `unreadable`. */
export type Flaw = "missing" | "damaged" | "unreadable";

type Source = Pick<BlobStore, "location" | "open" | "readId">;

const PAUSE_MS = 500;
const DISK_FAULTS = ["EIO", "EISDIR", "EBADMSG", "EUCLEAN"];

export async function examine(
  source: Source,
  sha256: Sha256,
  signal?: AbortSignal,
): Promise<Measurements | Flaw> {
  return heldTo(sha256, await tryTwice(source, () => measure(chunksOf(source, sha256, signal))));
}

/** For a request that is waiting. It tries once, and takes silence for an outage. */
export async function examineOnce(source: Source, sha256: Sha256): Promise<Measurements | Flaw> {
  const found = await measure(chunksOf(source, sha256)).catch((error: Error) => {
    if (errorCode(error) === "ETIMEDOUT") throw error.cause;
    return flawBehind(error);
  });
  return heldTo(sha256, found);
}

function heldTo(sha256: Sha256, found: Measurements | Flaw): Measurements | Flaw {
  return typeof found === "string" || found.sha256 === sha256 ? found : "damaged";
}

export async function spoolBlob(
  source: Source,
  sha256: Sha256,
  spool: Spool,
  signal?: AbortSignal,
): Promise<SpooledFile | Flaw> {
  async function* copies(): Chunks {
    for await (const chunk of chunksOf(source, sha256, signal)) yield Buffer.from(chunk);
  }
  const file = await tryTwice(source, () => spool.write(copies()));
  if (typeof file === "string" || file.sha256 === sha256) return file;
  await file[Symbol.asyncDispose]();
  return "damaged";
}

/** Like `spoolBlob`, but a disk's own file serves as it is, and takes no room. It must only be read, and not linked to. */
export async function borrowBlob(
  store: BlobStore,
  sha256: Sha256,
  spool: Spool,
  signal?: AbortSignal,
): Promise<SpooledFile | Flaw> {
  const path = store.pathOf?.(sha256);
  if (!path) return spoolBlob(store, sha256, spool, signal);
  const found = await examine(store, sha256, signal);
  const nothing = async (): Promise<void> => {};
  return typeof found === "string"
    ? found
    : { ...found, path, flush: nothing, [Symbol.asyncDispose]: nothing };
}

/** A disk that has come unmounted, or a bucket that is down, must not be taken for the loss of every blob. */
export async function requireStore(source: Source): Promise<void> {
  if ((await source.readId()) === undefined)
    throw new SetupError(`${source.location} has gone. Is its disk mounted?`);
}

/** A failure of the source, and not of whatever takes its bytes. */
class ReadFailure extends Error {}

async function* chunksOf(source: Source, sha256: Sha256, signal?: AbortSignal): Chunks {
  try {
    for await (const chunk of await source.open(sha256)) {
      if (signal?.aborted) break;
      yield chunk;
    }
  } catch (cause) {
    throw new ReadFailure(`${sha256} could not be read`, { cause });
  }
  signal?.throwIfAborted();
}

async function tryTwice<T>(source: Source, read: () => Promise<T>): Promise<T | Flaw> {
  const attempt = (): Promise<T | Flaw> => read().catch(flawBehind);
  const first = await attempt();
  if (first !== "unreadable") return first;
  await requireStore(source);
  await sleep(PAUSE_MS);
  return attempt();
}

function flawBehind(error: unknown): Flaw {
  if (!(error instanceof ReadFailure)) throw error;
  if (error.cause instanceof MissingBytes) return "missing";
  return DISK_FAULTS.includes(errorCode(error) ?? "") ? "damaged" : "unreadable";
}
