import { sql } from "drizzle-orm";
import type { Pubkey } from "../base/ids.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { LOCKS } from "../db/connection.ts";
import { type StatementRunner, statement, template } from "../db/statement.ts";
import { Contended, type Write } from "../db/write.ts";
import { freeQuotaOf } from "../policy/accounts.ts";
import { readServerUsage } from "../policy/totals.ts";
import { readUploaderRecords, type UploaderRecord } from "../policy/uploader-record.ts";
import type { Settings } from "../settings/schema.ts";

const tryTurn = statement<{ isMine: boolean }>(
  sql`select pg_try_advisory_xact_lock(${sql.raw(LOCKS.sales.join())}) as "isMine"`,
);

/** Runs a write while no other on any node sells space, so that none is sold twice. Uploads go on meanwhile. */
export function sell<T>(catalogue: Catalogue, work: (write: Write) => Promise<T>): Promise<T> {
  return catalogue.write(async (write) => {
    if (!(await write.run(tryTurn))[0]?.isMine) throw new Contended();
    return work(write);
  });
}

/** A moment at which a key's bought space shrinks. */
export interface Ending {
  /** As Postgres writes it, to the microsecond. */
  at: string;
  /** Unix time. */
  time: number;
  bytes: number;
}

const nextEnding = template<{ pubkey: Pubkey }, Ending>(sql`
  select at::text, floor(extract(epoch from at))::float8 as time, sum(change)::float8 as bytes
  from sepal.purchases, lateral (values (ends_at, bytes), (starts_at, -bytes)) as changes (at, change)
  where pubkey = ${sql.placeholder("pubkey")} and ends_at > now() and at > now()
  group by changes.at having sum(change) > 0 order by changes.at limit 1`);

/** The first that no renewal covers. */
export async function findEnding(db: StatementRunner, pubkey: Pubkey): Promise<Ending | undefined> {
  return (await db.run(nextEnding({ pubkey })))[0];
}

const heldByInvoices = template<{ except: string }, { bytes: number }>(sql`
  select coalesce(sum(held), 0)::float8 as bytes from sepal.invoices
  where expires_at > now() and held_until > now() and payment_hash <> ${sql.placeholder("except")}`);

/** How a sale would fit into the server's total size. */
export interface Fit {
  /** The sale's `base`. */
  base: number;
  /** The bytes that it takes from what is unsold. */
  needed: number;
  /** The bytes that are neither stored nor sold, and those of them that unpaid invoices hold. */
  unsold: number;
  held: number;
}

export function fits({ needed, unsold, held }: Fit): boolean {
  return needed === 0 || needed <= unsold - held;
}

/** Space that only covers what its buyer has stored already, as after a lapse, needs no room. */
export async function measureFit(
  write: Write,
  { quota, maxTotalSize }: Settings,
  sale: { pubkey: Pubkey; bytes: number; paymentHash?: string },
): Promise<Fit> {
  const isCapped = Number.isFinite(maxTotalSize);
  const [[record], server, invoices] = await Promise.all([
    readUploaderRecords(write, [{ pubkey: sale.pubkey, hashes: [] }]) as Promise<[UploaderRecord]>,
    isCapped ? readServerUsage(write) : { used: 0, kept: 0 },
    isCapped ? write.run(heldByInvoices({ except: sale.paymentHash ?? "" })) : [],
  ]);
  const { used, bought, promised } = record;
  const base = Math.max(promised - bought, Math.min(used, freeQuotaOf(record, quota)));
  return {
    base,
    needed: Math.max(0, base + bought + sale.bytes - Math.max(used, promised)),
    unsold: maxTotalSize - server.used - server.kept,
    held: invoices[0]?.bytes ?? 0,
  };
}
