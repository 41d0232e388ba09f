import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { z } from "zod";
import { SetupError, unlessMissing } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { parseJson } from "../../base/text.ts";
import { schemaVersion } from "../../db/version.ts";
import { DiskStore } from "../../store/disk.ts";
import { writeDurably } from "../../store/durable.ts";
import type { Spool } from "../../store/spool.ts";
import { type BlobStore, copies, MissingBytes } from "../../store/store.ts";

/** The layout that docs/reliability.md describes. Raise it with any change that an older Sepal would misread. */
export const BACKUP_FORMAT = 1;

/** Lists the blobs whose bytes belong in the backup, in order of hash. */
export const LIVE_LIST = "live-blobs";

const manifestShape = z.object({
  format: z.int(),
  /** The number of migrations that the tables have been through. */
  schema: z.int().min(1),
  sepal: z.string(),
  created: z.string(),
  /** The id that catalogue and store share. */
  id: z.string(),
  hasBytes: z.boolean(),
  catalogue: z.string().regex(/^catalogue-[\w-]+$/),
  /** In the order in which they can be loaded. */
  tables: z.array(z.string().regex(/^\w+$/)),
  /** Of each file in the catalogue's folder, by its name without `.jsonl`. */
  sha256: z.record(z.string(), z.string()),
});

export type Manifest = z.infer<typeof manifestShape>;

export interface ListedBlob {
  sha256: Sha256;
  size: number;
  type: string;
}

export class BackupFolder {
  readonly dir: string;
  readonly store: DiskStore;

  constructor(dir: string) {
    this.dir = resolve(dir);
    this.store = new DiskStore(join(this.dir, "blobs"));
  }

  async readManifest(): Promise<Manifest | undefined> {
    const text = await unlessMissing(readFile(join(this.dir, "backup.json"), "utf8"));
    if (text === undefined) return undefined;
    const written = parseJson(text) as Partial<Manifest> | undefined;
    if (Number(written?.format) > BACKUP_FORMAT || Number(written?.schema) > schemaVersion()) {
      throw new SetupError(`The backup in ${this.dir} was made by a newer Sepal. Upgrade Sepal to use it.`);
    }
    const { data } = manifestShape.safeParse(written);
    if (!data) throw new SetupError(`${join(this.dir, "backup.json")} is damaged.`);
    return data;
  }

  async requireManifest(): Promise<Manifest> {
    const manifest = await this.readManifest();
    if (!manifest) throw new SetupError(`There is no finished backup in ${this.dir}.`);
    return manifest;
  }

  /** This is the moment at which the new backup takes the old one's place. */
  writeManifest(manifest: Manifest): Promise<void> {
    return writeDurably(join(this.dir, "backup.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  }

  path({ catalogue }: Pick<Manifest, "catalogue">, name: string): string {
    return join(this.dir, catalogue, `${name}.jsonl`);
  }

  async *lines(manifest: Manifest, name: string): AsyncIterable<string> {
    // Only a line feed ends a line. JSON leaves U+2028 as it is, and readline in newer Node would split there.
    let rest = "";
    for await (const text of createReadStream(this.path(manifest, name), "utf8")) {
      const lines = (rest + text).split("\n");
      rest = lines.pop() ?? "";
      yield* lines;
    }
  }

  async *liveBlobs(manifest: Manifest): AsyncIterable<ListedBlob> {
    for await (const line of this.lines(manifest, LIVE_LIST)) yield JSON.parse(line);
  }
}

/** Copies a blob between stores unless it is there already, checking its hash on the way. */
export async function copyBlob(
  { sha256, size, type }: ListedBlob,
  from: BlobStore,
  to: BlobStore,
  spool: Spool,
): Promise<"copied" | "present" | "missing" | "damaged"> {
  if ((await to.sizeOf(sha256)) === size) return "present";
  try {
    await using file = await spool.write(copies(from, sha256));
    if (file.sha256 !== sha256) return "damaged";
    await to.put(file, type);
    return "copied";
  } catch (error) {
    if (error instanceof MissingBytes) return "missing";
    throw error;
  }
}
