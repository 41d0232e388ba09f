import { z } from "zod";
import { SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { parseJson } from "../../base/text.ts";
import { formatInstant } from "../../base/units.ts";
import { schemaVersion } from "../../db/version.ts";

/** The layout that docs/backups.md describes. Raise it with any change that an older Sepal would misread. */
export const BACKUP_FORMAT = 2;

export const FOLDER_START = "catalogue-";

/** Beside its tables, a snapshot has these lists in order of hash: its own blobs, and those that only earlier ones have. */
export const LIVE_LIST = "live-blobs";
export const GONE_LIST = "gone-blobs";

export interface GoneBlob {
  sha256: Sha256;
  /** The time of the first snapshot that lacked it. */
  since: string;
  /** No snapshot needs it. It is listed only until it has been removed, in case the run is killed before that. */
  isErased?: true;
}

const snapshotShape = z.object({
  format: z.int(),
  /** The number of migrations that the tables have been through. */
  schema: z.int().min(1),
  sepal: z.string(),
  created: z.iso.datetime({ precision: 3 }),
  /** The id that catalogue and store share. */
  id: z.string(),
  hasBytes: z.boolean(),
  /** The name of its folder. */
  catalogue: z.string().regex(/^catalogue-[\w-]+$/),
  /** In the order in which they can be loaded. */
  tables: z.array(z.string().regex(/^\w+$/)),
  /** Of each table's and list's file. */
  sha256: z.record(
    z.string(),
    z.custom<Sha256>((value) => typeof value === "string"),
  ),
  // Format 1 has none of the rest.
  /** Which copy of the server made it. The first has no name. */
  branch: z.string().default(""),
  blobs: z.int().optional(),
  bytes: z.number().optional(),
  /** The seconds for which older snapshots stay. For ever is null in JSON. */
  keep: z
    .number()
    .nullable()
    .transform((seconds) => seconds ?? Number.POSITIVE_INFINITY)
    .optional(),
  /** The last hash that this round of checking has come to. */
  checkedTo: z.string().optional(),
});

/** The catalogue as it was at one moment, and the blobs that were live then. */
export type Snapshot = z.infer<typeof snapshotShape>;

/** Gives nothing for a text that is damaged. */
export function parseSnapshot(text: string, location: string): Snapshot | undefined {
  const written = parseJson(text) as Partial<Snapshot> | undefined;
  if (Number(written?.format) > BACKUP_FORMAT || Number(written?.schema) > schemaVersion())
    throw new SetupError(`The backup in ${location} was made by a newer Sepal. Upgrade Sepal to use it.`);
  return snapshotShape.safeParse(written).data;
}

export function fileOf({ catalogue, format }: Pick<Snapshot, "catalogue" | "format">, list: string): string {
  return `${catalogue}/${list}.jsonl${format === 1 ? "" : ".gz"}`;
}

/** The last of some snapshots that is no later than a time. They come oldest first, here and below. */
export function snapshotAt(snapshots: Snapshot[], time: Date | undefined): Snapshot {
  const found = snapshots.findLast(({ created }) => !time || new Date(created) <= time);
  if (found) return found;
  throw new SetupError(
    `The backup has no snapshot that early. Its first is of ${formatInstant(snapshots[0]?.created ?? "")}.`,
  );
}

/**
 * The earlier snapshots that stay beside one made at `now`. Each stays for `keep` seconds after the next was made, and not after
 * its own making. So however long the pause between two runs, the one that follows a mistake never drops the one before it.
 */
export function snapshotsToKeep(earlier: Snapshot[], now: string, keep: number): Snapshot[] {
  return earlier.filter(
    (_, index) => Date.parse(earlier[index + 1]?.created ?? now) + keep * 1000 > Date.parse(now),
  );
}
