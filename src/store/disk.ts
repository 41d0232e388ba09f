import { randomUUID } from "node:crypto";
import { link, mkdir, readdir, readFile, rename, rm, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessMissing } from "../base/errors.ts";
import { parseSha256, type Sha256 } from "../base/ids.ts";
import { PRIVATE } from "./data-folder.ts";
import { DiskParts } from "./disk-parts.ts";
import { fsyncPath, writeDurably } from "./durable.ts";
import { FileReader } from "./file-reader.ts";
import { linkOrCopy } from "./link.ts";
import {
  type BlobStore,
  type ByteRange,
  type Chunks,
  ID_NAME,
  type LocalFile,
  MissingBytes,
  PARTS_NAME,
  type PartStore,
} from "./store.ts";

const DRAFTS = "drafts";

/** Keeps each blob at `<root>/<first two digits>/<sha256>`. */
export class DiskStore implements BlobStore {
  readonly location: string;
  readonly parts: PartStore;
  readonly #files = new FileReader();

  constructor(root: string) {
    this.location = root;
    this.parts = new DiskParts(join(root, PARTS_NAME));
  }

  pathOf(sha256: Sha256): string {
    return `${this.location}/${sha256.slice(0, 2)}/${sha256}`;
  }

  async put(file: LocalFile): Promise<void> {
    const path = this.pathOf(file.sha256);
    await file.flush();
    // A link appears whole, as a rename would, and leaves the spool file for whatever still needs it.
    await link(file.path, path).catch(() => this.#putCopy(file, path));
    await fsyncPath(dirname(path));
  }

  /** For a blob that is there already, a store that cannot be linked to from the spool, and one that was copied without its empty folders. */
  async #putCopy(file: LocalFile, path: string): Promise<void> {
    for (const folder of [dirname(path), join(this.location, DRAFTS)]) await mkdir(folder).catch(() => {});
    await fsyncPath(this.location);
    const draft = join(this.location, DRAFTS, `${file.sha256}.${randomUUID()}`);
    try {
      await linkOrCopy(file.path, draft);
      await fsyncPath(draft);
      await rename(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
  }

  async open(sha256: Sha256, range?: ByteRange): Promise<Chunks> {
    const chunks = await unlessMissing(this.#files.read(this.pathOf(sha256), range));
    if (!chunks) throw new MissingBytes(sha256);
    return chunks;
  }

  async sizeOf(sha256: Sha256): Promise<number | undefined> {
    return (await unlessMissing(stat(this.pathOf(sha256))))?.size;
  }

  async remove(sha256: Sha256): Promise<void> {
    const path = this.pathOf(sha256);
    await unlessMissing(unlink(path));
    await unlessMissing(fsyncPath(dirname(path)));
  }

  async tidy(isBeingPut: (sha256: Sha256) => Promise<boolean>): Promise<void> {
    for (const name of (await unlessMissing(readdir(join(this.location, DRAFTS)))) ?? []) {
      const sha256 = parseSha256(name.slice(0, 64));
      if (sha256 && !(await isBeingPut(sha256))) await rm(join(this.location, DRAFTS, name), { force: true });
    }
  }

  async *list(): AsyncIterable<string> {
    const tops = (await unlessMissing(readdir(this.location, { withFileTypes: true }))) ?? [];
    for (const top of tops.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if ([ID_NAME, DRAFTS, PARTS_NAME].includes(top.name)) continue;
      if (!top.isDirectory()) yield `./${top.name}`;
      else {
        for (const name of (await readdir(join(this.location, top.name))).sort()) {
          yield parseSha256(name) === name && name.slice(0, 2) === top.name ? name : `${top.name}/${name}`;
        }
      }
    }
  }

  async readId(): Promise<string | undefined> {
    return (await unlessMissing(readFile(join(this.location, ID_NAME), "utf8")))?.trim();
  }

  /** The folders come first, so a store that has an id is ready for use. */
  async writeId(id: string): Promise<void> {
    await mkdir(this.location, { recursive: true, mode: PRIVATE });
    const shards = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));
    await Promise.all(
      [DRAFTS, ...shards].map((name) => mkdir(join(this.location, name), { recursive: true })),
    );
    await writeDurably(join(this.location, ID_NAME), `${id}\n`);
    await fsyncPath(dirname(this.location));
  }

  close(): void {
    // Nothing stays open between calls.
  }
}
