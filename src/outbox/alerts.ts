import { and, eq, isNotNull, lte, type SQL, sql } from "drizzle-orm";
import { fromNow, NOW } from "../db/fragments.ts";
import { alerts } from "../db/schema.ts";
import type { Settings } from "../settings/schema.ts";
import { type Call, post } from "./call.ts";
import { deliver, type OutboxDependencies } from "./deliver.ts";

/** In minutes. */
const PAUSE = {
  /** Between two alerts of a kind. */
  gathering: 1,
  /** A trouble that goes unseen for this long is over. */
  over: 10,
  /** Before a trouble may count as eased, so that one which wavers is not told again and again. */
  easing: 60,
  reminder: 24 * 60,
};

export interface Trouble {
  /** It is told again as soon as this rises. */
  level: number;
  /** It goes to another's service, so it holds no hash, key, contact or user's words. */
  line: string;
}

/** Notes that some trouble is still there. That is told if it is new or worse, and else once a day. */
export async function raiseAlert(
  { catalogue, timings }: OutboxDependencies,
  kind: string,
  { level, line }: Trouble,
): Promise<void> {
  const ago = (minutes: number): SQL => fromNow(-minutes * timings.outboxMinute);
  const isNews = sql`(
    excluded.level > alerts.level or alerts.seen_at < ${ago(PAUSE.over)} or alerts.raised_at < ${ago(PAUSE.reminder)})`;
  await catalogue.db.execute(sql`
    insert into sepal.alerts (kind, level, line) values (${kind}, ${level}, ${line})
    on conflict (kind) do update set seen_at = now(),
      line = case when ${isNews} then excluded.line else alerts.line end,
      level = case when ${isNews} or alerts.raised_at < ${ago(PAUSE.easing)} then excluded.level else alerts.level end,
      raised_at = case when ${isNews} then now() else alerts.raised_at end
    where ${isNews} or alerts.seen_at < ${ago(1)}`);
}

/** One round: one alert. It answers whether more may be waiting. */
export function sendAlerts(deps: OutboxDependencies, url: string, stopping: AbortSignal): Promise<boolean> {
  const {
    catalogue: { db },
    settings,
    timings,
  } = deps;
  const isDue = and(
    isNotNull(alerts.line),
    lte(alerts.sentAt, fromNow(-PAUSE.gathering * timings.outboxMinute)),
  );
  const due = db.select().from(alerts).where(isDue).orderBy(alerts.raisedAt).limit(1);

  async function send(): Promise<void> {
    const [alert] = await due;
    if (!alert?.line) return;
    await post(alertCall(url, settings, alert.line), timings.webhook, stopping);
    // A line that has come meanwhile stays.
    await db
      .update(alerts)
      .set({ sentAt: NOW, line: sql`nullif(${alerts.line}, ${alert.line})` })
      .where(eq(alerts.kind, alert.kind));
  }
  return deliver(deps, { service: "alerts", isDue: sql`exists (${due})`, send });
}

/** In the form that the URL's service takes. ntfy, and so any other, takes plain text. */
export function alertCall(url: string, { publicUrl }: Settings, line: string): Call {
  const text = `Sepal${publicUrl ? ` at ${new URL(publicUrl[0]).host}` : ""}: ${line}`;
  const { hostname, pathname } = new URL(url);
  if (/(^|\.)discord(app)?\.com$/.test(hostname))
    return { url, body: pathname.endsWith("/slack") ? { text } : { content: text } };
  return { url, body: /(^|\.)slack(-gov)?\.com$/.test(hostname) ? { text } : text };
}
