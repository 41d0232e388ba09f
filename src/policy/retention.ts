import { type SQL, sql } from "drizzle-orm";
import type { Queries } from "../db/connection.ts";
import { ownerships } from "../db/schema.ts";
import type { RetentionRule } from "../settings/rules.ts";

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

/**
 * When the row of `ownerships` in the surrounding query ends, by its own expiry or by the rules. It is worked
 * out when needed and never stored, so changing the rules takes effect on everything, both ways.
 */
export function endsAt(rules: RetentionRule[]): SQL<Date | null> {
  if (rules.length === 0) return sql`ownerships.expires_at`.mapWith(ownerships.expiresAt);
  const period = periodFor(rules, sql`ownerships.type`);
  return sql`least(ownerships.expires_at, ownerships.renewed_at + ${period})`.mapWith(ownerships.expiresAt);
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
