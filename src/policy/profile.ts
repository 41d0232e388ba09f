import type { Queries } from "../db/connection.ts";
import { instance } from "../db/schema.ts";

/** How the server presents itself. */
export interface Profile {
  name: string;
  description: string;
  icon: string | undefined;
}

export async function readProfile(db: Queries): Promise<Profile> {
  const [row] = await db
    .select({ name: instance.name, description: instance.description, icon: instance.icon })
    .from(instance);
  return {
    name: row?.name || "Sepal",
    description: row?.description || "A media server for Nostr.",
    icon: row?.icon || undefined,
  };
}

export async function changeProfile(tx: Queries, change: Partial<Profile>): Promise<void> {
  await tx.update(instance).set(change);
}

export async function readSecret(db: Queries): Promise<string> {
  const [row] = await db.select({ secret: instance.secret }).from(instance);
  return row?.secret as string;
}
