import { eq, sql } from "drizzle-orm";
import type { Pubkey } from "../base/ids.ts";
import type { Queries } from "../db/connection.ts";
import { array } from "../db/fragments.ts";
import { accounts } from "../db/schema.ts";

/** A change in what an account owns; negative for a refund. */
export interface Charge {
  pubkey: Pubkey;
  used: number;
  files: number;
}

/** Must run in the transaction that adds or ends the ownerships, so that usage is always their sum. */
export async function charge(tx: Queries, charges: Charge[]): Promise<void> {
  if (charges.length === 0) return;
  await tx.execute(sql`
    insert into sepal.accounts (pubkey, used, files)
    select pubkey, sum(used), sum(files)
    from unnest(
      ${array(
        charges.map(({ pubkey }) => pubkey),
        "text",
      )},
      ${array(
        charges.map(({ used }) => used),
        "bigint",
      )},
      ${array(
        charges.map(({ files }) => files),
        "integer",
      )}
    ) as charges (pubkey, used, files)
    group by pubkey
    on conflict (pubkey) do update set used = accounts.used + excluded.used, files = accounts.files + excluded.files`);
}

export async function findAccount(
  db: Queries,
  pubkey: Pubkey,
): Promise<typeof accounts.$inferSelect | undefined> {
  const [account] = await db.select().from(accounts).where(eq(accounts.pubkey, pubkey));
  return account;
}
