import { copyFile, link, mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessMissing } from "../base/errors.ts";
import { PRIVATE } from "./data-folder.ts";
import { fsyncPath } from "./durable.ts";
import { FileReader } from "./file-reader.ts";
import { type Chunks, isUuid, type LocalFile, type PartKey, type PartStore } from "./store.ts";

/** Keeps each part at `<root>/<upload>/<name>`. */
export class DiskParts implements PartStore {
  readonly #root: string;
  readonly #files = new FileReader();

  constructor(root: string) {
    this.#root = root;
  }

  async put(key: PartKey, file: LocalFile): Promise<void> {
    const path = this.#pathOf(key);
    await Promise.all([file.flush(), mkdir(dirname(path), { recursive: true, mode: PRIVATE })]);
    await link(file.path, path).catch(() => copyFile(file.path, path).then(() => fsyncPath(path)));
    // Whoever made a folder may not have flushed it yet.
    await Promise.all([dirname(path), this.#root, dirname(this.#root)].map(fsyncPath));
  }

  open(key: PartKey): Promise<Chunks | undefined> {
    return unlessMissing(this.#files.read(this.#pathOf(key)));
  }

  remove(key: PartKey): Promise<void> {
    return rm(this.#pathOf(key), { force: true });
  }

  removeAll(upload: string): Promise<void> {
    return rm(join(this.#root, upload), { recursive: true, force: true });
  }

  async *uploads(): AsyncIterable<string> {
    yield* ((await unlessMissing(readdir(this.#root))) ?? []).filter(isUuid);
  }

  #pathOf({ upload, name }: PartKey): string {
    return join(this.#root, upload, name);
  }
}
