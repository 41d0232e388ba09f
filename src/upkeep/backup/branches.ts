import { randomUUID } from "node:crypto";
import { SetupError } from "../../base/errors.ts";
import { formatInstant } from "../../base/units.ts";
import type { Queries } from "../../db/connection.ts";
import { instance } from "../../db/schema.ts";
import type { Snapshot } from "./snapshot.ts";

// After a restore there may be two copies of one server. Were both to add to a backup, its newest snapshot could lack
// uploads and takedowns that an earlier one has.

export type Lineage = Pick<typeof instance.$inferSelect, "branch" | "knownBranches">;

export async function readLineage(db: Queries): Promise<Lineage> {
  const { branch, knownBranches } = instance;
  return (await db.select({ branch, knownBranches }).from(instance))[0] as Lineage;
}

/** For a catalogue that has been restored from one of these snapshots, with the later ones left behind on purpose. */
export async function beginBranch(db: Queries, snapshots: Snapshot[]): Promise<void> {
  const { knownBranches } = await readLineage(db);
  for (const { branch, created } of snapshots)
    if (created > (knownBranches[branch] ?? "")) knownBranches[branch] = created;
  await db.update(instance).set({ branch: randomUUID(), knownBranches });
}

export function requireKnown({ branch, created }: Snapshot, own: Lineage, location: string): void {
  if (branch === own.branch || created <= (own.knownBranches[branch] ?? "")) return;
  throw new SetupError(
    `The snapshot of ${formatInstant(created)} in ${location} is newer than all that this server knows of: another copy of the server has made it. ` +
      "If this one is the server in use, stop the other, and run sepal backup --force. What only the other has taken down then counts no more.",
  );
}
