import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, mkdir, open, readdir, rm, stat, unlink, utimes } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { errorCode, unlessMissing } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { KiB, MiB } from "../base/units.ts";
import { fsyncPath } from "./durable.ts";
import type { LocalFile } from "./store.ts";

/** Enough of a file to tell its type. */
const HEAD_SIZE = 8 * KiB;
/** How much may gather in memory while an earlier write is still under way. */
const WRITE_AHEAD = MiB;
/** A live process touches its folder at every tidy, so one this stale has no owner. */
const ABANDONED_AFTER_MS = 15 * 60_000;

/** A file in the spool. Disposing of it deletes it. */
export interface SpooledFile extends LocalFile, AsyncDisposable {
  /** The first bytes. */
  readonly head: Buffer;
}

/** A path in the spool for another program to write to. Disposing of it deletes whatever is there. */
export interface Scratch extends AsyncDisposable {
  readonly path: string;
}

/** Where files wait between arriving and being stored. Each process has a folder of its own in it. */
export class Spool {
  readonly #root: string;
  readonly #dir: string;
  #count = 0;

  constructor(root: string) {
    this.#root = root;
    this.#dir = join(root, `${process.pid}@${hostname()}@${randomUUID()}`);
  }

  /** Writes a stream to a file, hashing it on the way. When the stream fails, no file is left. */
  async write(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<SpooledFile> {
    const path = `${this.#dir}/${++this.#count}`;
    const create = (): Promise<FileHandle> => open(path, "wx");
    // Someone short of space may have emptied the spool.
    const handle = await create().catch(() => this.tidy().then(create));
    const dispose = async (): Promise<void> => {
      await Promise.all([handle.close(), unlessMissing(unlink(path))]);
    };
    try {
      const facts = await measure(source, (chunks) => writeAll(handle, chunks));
      return { ...facts, path, flush: () => handle.sync(), [Symbol.asyncDispose]: dispose };
    } catch (error) {
      await dispose();
      throw error;
    }
  }

  /** Takes charge of what another program wrote to a scratch path. */
  async adopt(scratch: Scratch): Promise<SpooledFile> {
    const { path } = scratch;
    const facts = await measure(createReadStream(path, { highWaterMark: MiB }), async () => {});
    return {
      ...facts,
      path,
      flush: () => fsyncPath(path),
      [Symbol.asyncDispose]: () => scratch[Symbol.asyncDispose](),
    };
  }

  scratch(): Scratch {
    const path = `${this.#dir}/${++this.#count}`;
    return { path, [Symbol.asyncDispose]: () => rm(path, { force: true }) };
  }

  /** Makes this process's folder, marks it as in use, and removes those of processes that have died. */
  async tidy(): Promise<void> {
    await mkdir(this.#dir, { recursive: true });
    await utimes(this.#dir, new Date(), new Date());
    for (const name of await readdir(this.#root)) {
      const dir = join(this.#root, name);
      if (await isAbandoned(dir, name)) await rm(dir, { recursive: true, force: true });
    }
  }

  async close(): Promise<void> {
    await rm(this.#dir, { recursive: true, force: true });
  }
}

async function measure(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  write: (chunks: Uint8Array[]) => Promise<void>,
): Promise<Pick<SpooledFile, "sha256" | "size" | "head">> {
  const hash = createHash("sha256");
  let head = Buffer.alloc(0);
  let size = 0;
  let gathered: Uint8Array[] = [];
  let written = 0;
  let writing = Promise.resolve();

  for await (const chunk of source) {
    if (size < HEAD_SIZE) head = Buffer.concat([head, chunk.subarray(0, HEAD_SIZE - size)]);
    hash.update(chunk);
    size += chunk.length;
    gathered.push(chunk);
    if (size - written < WRITE_AHEAD) continue;
    await writing;
    // The next chunks are received and hashed while these are written. A failure surfaces at the next wait.
    writing = write(gathered);
    writing.catch(() => {});
    gathered = [];
    written = size;
  }
  await writing;
  await write(gathered);
  return { sha256: hash.digest("hex") as Sha256, size, head };
}

async function writeAll(handle: FileHandle, chunks: Uint8Array[]): Promise<void> {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  if (length === 0) return;
  const { bytesWritten } = await handle.writev(chunks);
  // A disk that fills up takes part of a write and only fails the next.
  if (bytesWritten < length) await writeAll(handle, [Buffer.concat(chunks).subarray(bytesWritten)]);
}

async function isAbandoned(dir: string, name: string): Promise<boolean> {
  const [pid, host, id] = name.split("@");
  if (id === undefined) return false;
  if (host === hostname() && !isAlive(Number(pid))) return true;
  const touched = (await unlessMissing(stat(dir)))?.mtimeMs;
  return touched !== undefined && Date.now() - touched > ABANDONED_AFTER_MS;
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}
