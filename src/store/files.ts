import { mkdir, readdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessMissing } from "../base/errors.ts";
import { PRIVATE } from "./data-folder.ts";
import { fsyncPath } from "./durable.ts";
import { FileReader } from "./file-reader.ts";
import { linkOrCopy } from "./link.ts";
import type { Chunks, LocalFile } from "./store.ts";

/** Files by name, in a folder or a bucket. A name is that of a file at the top, or `<folder>/<file>`. */
export interface Files {
  /** Durable once it resolves. Readers see all of the new file, or what was there before. */
  put(name: string, file: LocalFile): Promise<void>;
  /** Gives nothing when there is no such file. */
  open(name: string): Promise<Chunks | undefined>;
  /** The files and folders at the top whose names start with this. */
  list(start: string): AsyncIterable<string>;
  /** Both succeed when there is nothing to remove. */
  remove(name: string): Promise<void>;
  removeFolder(name: string): Promise<void>;
  close(): void;
}

/** What is put must lie on the same disk. */
export class DiskFiles implements Files {
  readonly #root: string;
  readonly #reader = new FileReader();

  constructor(root: string) {
    this.#root = root;
  }

  async put(name: string, file: LocalFile): Promise<void> {
    const [path, draft] = [join(this.#root, name), `${file.path}.draft`];
    await mkdir(dirname(path), { recursive: true, mode: PRIVATE });
    await linkOrCopy(file.path, draft);
    await fsyncPath(draft);
    await rename(draft, path);
    await Promise.all([dirname(path), this.#root].map(fsyncPath));
  }

  open(name: string): Promise<Chunks | undefined> {
    return unlessMissing(this.#reader.read(join(this.#root, name)));
  }

  async *list(start: string): AsyncIterable<string> {
    yield* ((await unlessMissing(readdir(this.#root))) ?? []).filter((name) => name.startsWith(start));
  }

  async remove(name: string): Promise<void> {
    const path = join(this.#root, name);
    await rm(path, { recursive: true, force: true });
    await unlessMissing(fsyncPath(dirname(path)));
  }

  removeFolder(name: string): Promise<void> {
    return this.remove(name);
  }

  close(): void {
    // Nothing stays open between calls.
  }
}
