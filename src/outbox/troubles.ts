import { eq, isNotNull, sql } from "drizzle-orm";
import { formatBytes, formatCount, MiB } from "../base/units.ts";
import type { Queries } from "../db/connection.ts";
import { alerts, blobs, deliveries, purges } from "../db/schema.ts";
import { countReported } from "../moderation/report-queue.ts";
import type { Shop } from "../payments/shop.ts";
import type { DiskSpace } from "../policy/disk-space.ts";
import { TotalSize } from "../policy/total-size.ts";
import type { Settings } from "../settings/schema.ts";
import { readBackupStatus } from "../upkeep/backup/status.ts";
import { raiseAlert, type Trouble } from "./alerts.ts";
import type { OutboxDependencies } from "./deliver.ts";

// What an operator is told of. Each is read from what the catalogue holds anyway, so none is lost in a crash, and none
// costs a request anything.

/** The shares of room that are left when the disk, and the total size, are nearly full. */
const NEARLY_FULL = { disk: 0.05, total: 0.1 };
/** Less than a phone's video. */
const FULL_BELOW = 16 * MiB;
/** With the pauses between them, about a minute. */
const MANY_FAILURES = 6;

interface Dependencies extends OutboxDependencies {
  disk: DiskSpace;
  shop: Shop | undefined;
}

const TROUBLES: Record<string, (deps: Dependencies) => Promise<Trouble | undefined>> = {
  async reports({ catalogue: { db }, settings: { publicUrl } }) {
    const { reports, notices, blobs } = await countReported(db);
    if (reports === 0) return undefined;
    const [latest] = await db.execute<{ time: number }>(sql`
      select extract(epoch from max(reported_at))::float8 as time from sepal.reports where is_open`);
    const what = `${formatCount(reports, "open report")} on ${formatCount(blobs, "file")}`;
    const where = publicUrl ? `See ${publicUrl[0]}/admin#reports` : "Run sepal admin reports.";
    return {
      level: latest?.time ?? 0,
      line: `${what}${notices > 0 ? `, with ${formatCount(notices, "notice")}` : ""}. ${where}`,
    };
  },

  async disk({ disk }) {
    const { room, size } = await disk.measure();
    return fullness("The disk", room, size, NEARLY_FULL.disk);
  },

  async "total size"({ catalogue, settings: { maxTotalSize } }) {
    if (!Number.isFinite(maxTotalSize)) return undefined;
    const { room } = await TotalSize.read(catalogue, maxTotalSize);
    return fullness(
      "The server's total size",
      room.files > 0 ? room.used : 0,
      maxTotalSize,
      NEARLY_FULL.total,
    );
  },

  async damage({ catalogue }) {
    const count = await countDamaged(catalogue.db);
    return count > 0
      ? { level: count, line: `Damage has been found in ${formatCount(count, "file")}. Run sepal verify.` }
      : undefined;
  },

  async backup({ catalogue, settings }) {
    const { problem, isOverdue, succeeded } = (await readBackupStatus(catalogue.db, settings)) ?? {};
    if (!problem && !isOverdue) return undefined;
    return {
      level: succeeded ?? 0,
      line: `${problem ? "The latest backup failed" : "A backup is overdue"}. Run sepal doctor.`,
    };
  },

  async purges({ catalogue: { db }, settings }) {
    const [state] = settings.purgeUrl
      ? await db.select().from(deliveries).where(eq(deliveries.service, "purges"))
      : [];
    if (!state || state.failures < MANY_FAILURES) return undefined;
    return {
      level: Number(state.sentAt),
      line: "The CDN is not taking purges, so it still has deleted files. Run sepal doctor.",
    };
  },

  wallet: async ({ shop }) =>
    shop?.isWalletAway
      ? { level: 1, line: "The wallet does not answer, so no space is sold. Run sepal doctor." }
      : undefined,
};

/** One round. A check that fails keeps none of the others from being made. */
export async function lookForTrouble(deps: Dependencies): Promise<void> {
  const failures: unknown[] = [];
  for (const [kind, find] of Object.entries(TROUBLES)) {
    await find(deps)
      .then((trouble) => trouble && raiseAlert(deps, kind, trouble))
      .catch((error: unknown) => failures.push(error));
  }
  if (failures.length > 0) throw failures[0];
}

function fullness(what: string, room: number, size: number, nearly: number): Trouble | undefined {
  if (room < Math.min(FULL_BELOW, size / 100))
    return { level: 2, line: `${what} is full, and uploads are refused.` };
  return room < nearly * size
    ? { level: 1, line: `${what} is nearly full: ${formatBytes(room)} is left for uploads.` }
    : undefined;
}

export function countDamaged(db: Queries): Promise<number> {
  return db.$count(blobs, sql`${blobs.isDamaged} and state = 'stored'`);
}

/** The alerts and purges that are still to be sent. */
export async function countWaiting(db: Queries, { alertUrl, purgeUrl }: Settings): Promise<number> {
  return (
    (alertUrl ? await db.$count(alerts, isNotNull(alerts.line)) : 0) +
    (purgeUrl ? await db.$count(purges) : 0)
  );
}
