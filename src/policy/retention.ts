import { type SQL, sql } from "drizzle-orm";
import { formatPeriod } from "../base/units.ts";
import type { Queries } from "../db/connection.ts";
import { fromNow, NOW } from "../db/fragments.ts";
import { instance, ownerships } from "../db/schema.ts";
import type { RetentionRule } from "../settings/rules.ts";

const CHANGED_AT = sql`(select retention_changed_at from sepal.instance)`;
const SPARES_UNTIL = sql`(select retention_spares_until from sepal.instance)`;

/** How long the rules keep a type, as an interval. It is null for ever. */
function periodFor(rules: RetentionRule[], type: SQL): SQL {
  const cases = rules.map(({ pattern, seconds }) => {
    const matches = pattern.endsWith("*")
      ? sql`starts_with(${type}, ${pattern.slice(0, -1)})`
      : sql`split_part(${type}, ';', 1) = ${pattern}`;
    return sql`when ${matches} then ${Number.isFinite(seconds) ? seconds : null}::float8`;
  });
  return sql`(case ${sql.join(cases, sql` `)} end * interval '1 second')`;
}

/** Whether the rules keep one type for longer than another. */
export function isKeptLonger(rules: RetentionRule[], type: SQL, other: SQL): SQL<boolean> {
  if (rules.length === 0) return sql`false`;
  const [period, otherPeriod] = [periodFor(rules, type), periodFor(rules, other)];
  return sql`(${otherPeriod} is not null and coalesce(${period} > ${otherPeriod}, true))`;
}

/**
 * When the row of `ownerships` in the surrounding query ends, by its own expiry or by the rules. It is worked
 * out when needed and never stored, so changing the rules takes effect on everything, both ways.
 * Only, new rules spare for a while what was stored before them.
 */
export function endsAt(rules: RetentionRule[]): SQL<Date | null> {
  if (rules.length === 0) return sql`ownerships.expires_at`.mapWith(ownerships.expiresAt);
  const due = dueUnder(rules);
  const spared = sql`case when ownerships.uploaded_at < ${CHANGED_AT} and ${due} < ${SPARES_UNTIL} then ${SPARES_UNTIL} else ${due} end`;
  return sql`least(ownerships.expires_at, ${spared})`.mapWith(ownerships.expiresAt);
}

function dueUnder(rules: RetentionRule[]): SQL {
  return sql`ownerships.renewed_at + ${periodFor(rules, sql`ownerships.type`)}`;
}

/** Whether the rules end the row of `ownerships` as soon as they stop sparing it. */
export function isDueOnceUnspared(rules: RetentionRule[]): SQL<boolean | null> {
  return sql`${dueUnder(rules)} <= ${SPARES_UNTIL}`;
}

/** Such as "keep video/* for 30 days, and everything else for ever". */
export function describeRetention(rules: RetentionRule[]): string {
  const period = (seconds = Number.POSITIVE_INFINITY): string =>
    Number.isFinite(seconds) ? formatPeriod(seconds) : "ever";
  const typed = rules.filter(({ pattern }) => pattern !== "*");
  const rest = period(rules.find(({ pattern }) => pattern === "*")?.seconds);
  const clauses = typed.map(({ pattern, seconds }) => `${pattern} for ${period(seconds)}, `);
  return typed.length > 0
    ? `keep ${clauses.join("")}and everything else for ${rest}`
    : `keep everything for ${rest}`;
}

/**
 * Answers whether these rules are new, and if so starts their time of grace. They stay new until a server has run
 * past its end, so it cannot run out unseen. Of several processes that start together, one is told.
 */
export async function recordRetention(db: Queries, rules: RetentionRule[], grace: number): Promise<boolean> {
  const retention = rules.length > 0 ? describeRetention(rules) : "";
  const changed = await db
    .update(instance)
    .set({ retention, retentionChangedAt: retention ? NOW : null, retentionSparesUntil: fromNow(grace) })
    .where(sql`retention <> ${retention} or retention_changed_at < now() - interval '1 minute'`)
    .returning({ id: instance.id });
  return changed.length > 0;
}

/** Notes that a server has seen the time of grace out, if it has ended. */
export async function confirmRetention(db: Queries): Promise<void> {
  await db
    .update(instance)
    .set({ retentionChangedAt: null })
    .where(sql`retention_changed_at is not null and retention_spares_until <= now()`);
}

export type RetentionForecast = { type: string; uploads: number; bytes: number };

/** What the rules would remove at once, by type. It reads every ownership, so it is for commands only. */
export function forecastRetention(db: Queries, rules: RetentionRule[]): Promise<RetentionForecast[]> {
  if (rules.length === 0) return Promise.resolve([]);
  return db.execute<RetentionForecast>(sql`
    select o.type, count(*)::int as uploads, sum(b.size)::float8 as bytes
    from sepal.ownerships o join sepal.blobs b using (sha256)
    where o.renewed_at + ${periodFor(rules, sql`o.type`)} <= now()
    group by o.type order by bytes desc`);
}

/** NIP-96's shortest and longest stay in days, where 0 is for ever. */
export function retentionInDays(rules: RetentionRule[]): [number, number] {
  const days = rules.map(({ seconds }) => Math.ceil(seconds / 86_400));
  if (!rules.some(({ pattern }) => pattern === "*")) days.push(Number.POSITIVE_INFINITY);
  const finite = (count: number): number => (Number.isFinite(count) ? count : 0);
  return [finite(Math.min(...days)), finite(Math.max(...days))];
}
