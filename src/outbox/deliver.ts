import { eq, type SQL, sql } from "drizzle-orm";
import type { Log } from "../base/log.ts";
import type { Timings } from "../base/timings.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { fromNow, NOW } from "../db/fragments.ts";
import { deliveries } from "../db/schema.ts";
import type { Settings } from "../settings/schema.ts";
import { Declined } from "./call.ts";

/** In minutes. The pause doubles with each failure, unless the service asks for a longer one. */
const PAUSE = { first: 1 / 30, longest: 5, longestAsked: 24 * 60 };

export interface OutboxDependencies {
  catalogue: Catalogue;
  log: Log;
  settings: Settings;
  timings: Timings;
}

interface Delivery {
  service: typeof deliveries.$inferSelect.service;
  isDue: SQL;
  /** Makes one call, and takes what it has sent out of the outbox. */
  send(): Promise<void>;
}

/**
 * Makes a call to a service, if one is due and no other node is making one. It answers whether it did. A node that dies
 * between a call and its record has that call made twice, which harms neither service.
 */
export async function deliver(
  { catalogue: { db }, log, timings }: OutboxDependencies,
  { service, isDue, send }: Delivery,
): Promise<boolean> {
  const [turn] = await db.execute<{ failures: number }>(sql`
    insert into sepal.deliveries (service, try_after) select ${service}, ${fromNow(timings.lease)} where ${isDue}
    on conflict (service) do update set try_after = excluded.try_after where deliveries.try_after <= now()
    returning failures`);
  if (!turn) return false;
  const isOwn = eq(deliveries.service, service);
  try {
    await send();
  } catch (err) {
    // An outage is worth one line, not one per try.
    if (turn.failures === 0) log.warn({ err }, `Sending ${service} failed and will be tried again`);
    const minute = timings.outboxMinute;
    const backOff = Math.min(PAUSE.first * 2 ** turn.failures, PAUSE.longest) * minute;
    const asked = err instanceof Declined ? Math.min(err.retryAfter, PAUSE.longestAsked * minute) : 0;
    const tryAfter = fromNow(Math.ceil(Math.max(backOff, asked)));
    await db
      .update(deliveries)
      .set({ tryAfter, failures: turn.failures + 1 })
      .where(isOwn);
    return false;
  }
  if (turn.failures > 0) log.info(`Sending ${service} works again`);
  await db.update(deliveries).set({ tryAfter: NOW, sentAt: NOW, failures: 0 }).where(isOwn);
  return true;
}
