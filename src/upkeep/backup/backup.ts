import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { forEach, isEmpty } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import { nameOfPlace, type Place } from "../../settings/backup.ts";
import type { Settings } from "../../settings/schema.ts";
import { closeToOthers, PRIVATE } from "../../store/data-folder.ts";
import { DiskStore } from "../../store/disk.ts";
import { DiskFiles, type Files } from "../../store/files.ts";
import type { S3Access } from "../../store/s3-requests.ts";
import type { Spool } from "../../store/spool.ts";
import { type BlobStore, MissingBytes } from "../../store/store.ts";
import { type Flaw, spoolBlob } from "../../store/whole.ts";
import { storedBlobs } from "../by-hash.ts";
import { MARKS } from "../pairing.ts";
import { List } from "./list.ts";
import { FOLDER_START, fileOf, parseSnapshot, type Snapshot } from "./snapshot.ts";

/** Each snapshot's folder has this file, which is written last and removed first. One at the top repeats the newest. */
const MANIFEST = "backup.json";
const FILES_AT_ONCE = 8;

export interface Contents {
  /** Oldest first. */
  snapshots: Snapshot[];
  /** The names of manifests that cannot be understood. */
  damaged: string[];
}

/** A folder or a bucket that holds snapshots of one server, and the blobs that they share. */
export class Backup implements Disposable {
  readonly location: string;
  readonly blobs: BlobStore;
  readonly #files: Files;

  private constructor(place: Place, blobs: BlobStore, files: Files) {
    this.location = nameOfPlace(place);
    this.blobs = blobs;
    this.#files = files;
  }

  /** It need not exist yet. */
  static async open(place: Place, settings: Settings, { storeSilence }: Timings): Promise<Backup> {
    if ("folder" in place)
      return new Backup(place, new DiskStore(join(place.folder, "blobs")), new DiskFiles(place.folder));
    const [{ S3Store }, { S3Files }] = await Promise.all([
      import("../../store/s3.ts"),
      import("../../store/s3-files.ts"),
    ]);
    const { bucket, prefix } = place;
    return new Backup(
      place,
      new S3Store(bucket, accessTo(`${prefix}blobs/`, settings), storeSilence, { isBackup: true }),
      new S3Files(bucket, accessTo(prefix, settings), storeSilence),
    );
  }

  async contents(): Promise<Contents> {
    // This is where a bucket's wrong settings are explained.
    await this.blobs.readId();
    const names = [MANIFEST];
    for await (const folder of this.#files.list(FOLDER_START)) names.push(`${folder}/${MANIFEST}`);
    const found = new Map<string, Snapshot>();
    const damaged: string[] = [];
    await forEach(names, FILES_AT_ONCE, async (name) => {
      const chunks = await this.#files.open(name);
      const snapshot = chunks && parseSnapshot(await text(chunks), this.location);
      if (snapshot) found.set(snapshot.catalogue, snapshot);
      else if (chunks) damaged.push(name);
    });
    return { snapshots: [...found.values()].sort((a, b) => a.created.localeCompare(b.created)), damaged };
  }

  /** Like `contents`, for a backup that must have a snapshot. */
  async requireContents(): Promise<Contents> {
    const contents = await this.contents();
    if (contents.snapshots.length > 0) return contents;
    const [name] = contents.damaged;
    throw new SetupError(
      name ? `${this.location}/${name} is damaged.` : `There is no finished backup in ${this.location}.`,
    );
  }

  /** Copies one of a snapshot's tables or lists to the spool, or says what is wrong with it. */
  async tryToFetch<Row>(snapshot: Snapshot, list: string, spool: Spool): Promise<List<Row> | Flaw> {
    const open = async (sha256: Sha256) =>
      (await this.#files.open(fileOf(snapshot, list))) ?? Promise.reject(new MissingBytes(sha256));
    const source = { location: this.location, readId: () => this.blobs.readId(), open };
    const file = await spoolBlob(source, snapshot.sha256[list] as Sha256, spool);
    return typeof file === "string" ? file : new List(file, snapshot.format > 1);
  }

  async fetch<Row>(snapshot: Snapshot, list: string, spool: Spool): Promise<List<Row>> {
    const found = await this.tryToFetch<Row>(snapshot, list, spool);
    if (typeof found !== "string") return found;
    throw new SetupError(
      `${this.location}/${fileOf(snapshot, list)} is ${found}. To use another snapshot, add --at.`,
    );
  }

  /** Makes sure that removing things here can harm nothing but this server's backup, and makes it ready for writing. */
  async claim(id: string): Promise<void> {
    const owner = await this.blobs.readId();
    if (owner === undefined ? !(await this.#isUnused()) : owner !== MARKS.backup(id)) {
      const ifBackup = owner?.startsWith(MARKS.backup(""))
        ? " If this server is to replace the one that made it, stop it and run sepal restore."
        : "";
      throw new SetupError(
        `${this.location} holds something other than this server's backup. Choose another place.${ifBackup}`,
      );
    }
    if (this.blobs.pathOf) {
      await mkdir(this.location, { recursive: true, mode: PRIVATE });
      await closeToOthers(this.blobs.location);
      for await (const name of this.#files.list(FOLDER_START)) await closeToOthers(join(this.location, name));
    }
    await this.blobs.writeId(MARKS.backup(id));
    await this.blobs.tidy(async () => false);
  }

  /** Once this resolves, the snapshot counts. `previous` may have had no manifest but the one at the top. */
  async add(
    snapshot: Snapshot,
    lists: Map<string, List>,
    previous: Snapshot | undefined,
    spool: Spool,
  ): Promise<void> {
    const write = async (name: string, manifest: Snapshot): Promise<void> => {
      await using file = await spool.write([Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`)]);
      await this.#files.put(name, file);
    };
    await forEach(lists, FILES_AT_ONCE, ([name, { file }]) => this.#files.put(fileOf(snapshot, name), file));
    for (const each of previous ? [previous, snapshot] : [snapshot])
      await write(`${each.catalogue}/${MANIFEST}`, each);
    await write(MANIFEST, snapshot);
  }

  /** Removes all other snapshots, and whatever interrupted runs have left. A person may be able to mend a damaged manifest. */
  async keepOnly({ snapshots, damaged }: Contents): Promise<void> {
    const kept = new Set(snapshots.map(({ catalogue }) => catalogue));
    for await (const folder of this.#files.list(FOLDER_START)) {
      if (kept.has(folder) || damaged.includes(`${folder}/${MANIFEST}`)) continue;
      await this.#files.remove(`${folder}/${MANIFEST}`);
      await this.#files.removeFolder(folder);
    }
  }

  close(): void {
    this.blobs.close();
    this.#files.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** A first run may have been killed while it made the folders for blobs. */
  async #isUnused(): Promise<boolean> {
    for await (const name of this.#files.list(""))
      if (!/^(\.|lost\+found$|blobs$|$)/.test(name)) return false;
    return isEmpty(storedBlobs(this.blobs));
  }
}

/** Each of the backup's own settings that is unset is taken from the store's. */
function accessTo(prefix: string, settings: Settings): S3Access {
  return {
    s3Prefix: prefix,
    s3Endpoint: settings.backupS3Endpoint ?? settings.s3Endpoint,
    s3Region: settings.backupS3Region ?? settings.s3Region,
    s3AccessKeyId: settings.backupS3AccessKeyId ?? settings.s3AccessKeyId,
    s3SecretAccessKey: settings.backupS3SecretAccessKey ?? settings.s3SecretAccessKey,
    s3PathStyle: settings.backupS3Endpoint ? undefined : settings.s3PathStyle,
  };
}
