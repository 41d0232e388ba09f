import { eq, sql } from "drizzle-orm";
import { type Pubkey, parsePubkey } from "../base/ids.ts";
import type { Catalogue } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { array } from "../db/fragments.ts";
import { followLists, follows } from "../db/schema.ts";
import { type SignedEvent, supersedes, tagValues } from "../nostr/event.ts";
import { type RelayOptions, readRelays } from "../nostr/read.ts";
import type { Settings } from "../settings/schema.ts";

const FOLLOW_LIST_KIND = 3;

/** Keeps each admin's newest follow list in the catalogue, where it holds through outages and restarts. */
export async function refreshFollows(
  catalogue: Catalogue,
  { admins, relays }: Settings,
  options: RelayOptions,
): Promise<void> {
  const newest = new Map<Pubkey, SignedEvent>();
  const failures = await readRelays(
    relays,
    { kinds: [FOLLOW_LIST_KIND], authors: admins },
    options,
    (event) => {
      if (supersedes(event, newest.get(event.pubkey))) newest.set(event.pubkey, event);
    },
  );
  for (const event of newest.values()) await saveIfNewer(catalogue, event);
  if (newest.size === 0) throw new Error(["no relay has an admin's follow list", ...failures].join("; "));
}

async function saveIfNewer(catalogue: Catalogue, event: SignedEvent): Promise<void> {
  const admin = event.pubkey;
  const isNewer = async (db: Queries): Promise<boolean> => {
    const [saved] = await db
      .select({ created_at: followLists.createdAt, id: followLists.eventId })
      .from(followLists)
      .where(eq(followLists.admin, admin));
    return supersedes(event, saved);
  };
  // It seldom is, and every node asks.
  if (!(await isNewer(catalogue.db))) return;
  await catalogue.writeAlone(async ({ tx }) => {
    if (!(await isNewer(tx))) return;
    const version = { createdAt: event.created_at, eventId: event.id };
    await tx
      .insert(followLists)
      .values({ admin, ...version })
      .onConflictDoUpdate({ target: followLists.admin, set: version });
    await tx.delete(follows).where(eq(follows.admin, admin));
    const followed = tagValues(event, "p").flatMap((value) => parsePubkey(value) ?? []);
    await tx.execute(
      sql`insert into sepal.follows (pubkey, admin) select distinct unnest(${array(followed, "text")}), ${admin}`,
    );
  });
}
