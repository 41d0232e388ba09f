import { not, sql } from "drizzle-orm";
import { pause } from "../base/abort.ts";
import { hashesOf, type Sha256 } from "../base/ids.ts";
import { formatCount } from "../base/units.ts";
import { forgetOld } from "../db/forget.ts";
import { array, fromNow } from "../db/fragments.ts";
import { purges } from "../db/schema.ts";
import type { PurgeEndpoint } from "../settings/cdn.ts";
import { raiseAlert } from "./alerts.ts";
import { post } from "./call.ts";
import { CDNS, purgeCall } from "./cdn.ts";
import { deliver, type OutboxDependencies } from "./deliver.ts";

/** After a year the CDN has let go of its own accord. */
const KEPT = { milliseconds: 365 * 86_400_000, count: 1_000_000 };

/** One round: one call to the CDN, with the urgent ones first. It answers whether more may be waiting. */
export async function sendPurges(
  deps: OutboxDependencies,
  endpoint: PurgeEndpoint,
  stopping: AbortSignal,
): Promise<boolean> {
  const {
    catalogue: { db },
    settings,
    timings,
  } = deps;
  const { tagsPerCall, callsPerMinute } = CDNS[endpoint.cdn];
  const gap = Math.ceil(timings.outboxMinute / callsPerMinute);
  const oldest = (isUrgent: boolean) => sql`
    select sha256, queued_at from sepal.purges where is_urgent = ${isUrgent} and queued_at <= ${fromNow(-timings.purgeDelay)}
    order by queued_at limit ${tagsPerCall}`;
  const hasRested = sql`not exists (select from sepal.deliveries where service = 'purges' and sent_at > ${fromNow(-gap)})`;

  async function send(): Promise<void> {
    const rows = await db.execute<{ sha256: Sha256; at: string }>(sql`
      select sha256, queued_at::text as at from ((${oldest(true)}) union all (${oldest(false)})) as due limit ${tagsPerCall}`);
    const [first, ...rest] = hashesOf(rows);
    if (!first) return;
    await post(
      purgeCall(endpoint, settings.purgeToken as string, [first, ...rest]),
      timings.webhook,
      stopping,
    );
    const times = rows.map(({ at }) => at);
    // One that has been queued again meanwhile stays.
    await db.execute(sql`
      delete from sepal.purges where (sha256, queued_at) in (
        select hash, at::timestamptz from unnest(${array(hashesOf(rows), "text")}, ${array(times, "text")}) as sent (hash, at))`);
  }

  const isDue = sql`exists (${oldest(true)}) or (${hasRested} and exists (${oldest(false)}))`;
  const hasSent = await deliver(deps, { service: "purges", isDue, send });
  if (hasSent) await pause(Math.min(gap, timings.sweep), stopping);
  return hasSent;
}

/** Bounds the outbox while the CDN is away. Takedowns are never dropped. */
export async function trimPurges(deps: OutboxDependencies, kept = KEPT): Promise<void> {
  const dropped = await forgetOld(deps.catalogue.db, purges.queuedAt, kept, not(purges.isUrgent));
  if (dropped === 0) return;
  const line = `${formatCount(dropped, "purge")} could wait no longer. Empty the CDN's whole cache, or it keeps deleted files.`;
  deps.log.error(line);
  if (deps.settings.alertUrl) await raiseAlert(deps, "dropped purges", { level: 1, line });
}
