import { and, sql } from "drizzle-orm";
import type { Pubkey, Sha256 } from "../base/ids.ts";
import type { Write } from "../db/catalogue.ts";
import type { Queries } from "../db/connection.ts";
import { excluded, isAnyOf } from "../db/fragments.ts";
import { blobs, ownerships } from "../db/schema.ts";
import { givesWay } from "../media/type.ts";
import { charge } from "../policy/accounts.ts";
import { type Blob, blobColumns, isLive, type OwnedBlob, ownershipColumns } from "./blob.ts";

/** A blob whose bytes are in the store, and who is to own it. */
export interface Grant {
  blob: Blob;
  lease: string;
  owner: Pubkey;
}

export interface Granted extends OwnedBlob {
  /** Whether the blob was not live before. */
  created: boolean;
}

/** `lease-lost` means that the collector may have removed the bytes, so the upload must claim again. */
export type Outcome = Granted | "lease-lost";

/** The last step of the write protocol, for several uploads in one transaction. */
export async function commitAll({ tx, changed }: Write, grants: Grant[]): Promise<Outcome[]> {
  const rows = await lockRows(tx, grants);
  const held = grants.filter(({ blob, lease }) => rows.get(blob.sha256)?.leases.includes(lease));
  if (held.length === 0) return grants.map(() => "lease-lost");

  const created = new Set<Grant>();
  for (const grant of held) {
    const row = rows.get(grant.blob.sha256) as Row;
    if (row.state === "stored") changed([grant.blob.sha256]);
    if (!row.isLive) created.add(grant);
    if (!row.isLive || givesWay(row.blob.type, grant.blob.type)) row.blob.type = grant.blob.type;
    row.isLive = true;
    row.leases = row.leases.filter((lease) => lease !== grant.lease);
  }
  const settled = [...new Set(held.map(({ blob }) => rows.get(blob.sha256) as Row))];
  await tx
    .insert(blobs)
    .values(settled.map(({ blob, leases }) => ({ ...blob, leases })))
    .onConflictDoUpdate({
      target: blobs.sha256,
      set: {
        state: "stored",
        type: excluded(blobs.type),
        leases: excluded(blobs.leases),
        collectAfter: sql`case when excluded.leases <> '{}' then ${blobs.collectAfter} end`,
      },
    });

  const added = await tx
    .insert(ownerships)
    .values(held.map(({ blob, owner }) => ({ sha256: blob.sha256, pubkey: owner })))
    .onConflictDoNothing()
    .returning({ sha256: ownerships.sha256, pubkey: ownerships.pubkey });
  await charge(
    tx,
    added.map(({ sha256, pubkey }) => ({ pubkey, used: (rows.get(sha256) as Row).blob.size, files: 1 })),
  );

  const owned = await tx
    .select({ sha256: ownerships.sha256, pubkey: ownerships.pubkey, ownership: ownershipColumns })
    .from(ownerships)
    .where(
      and(
        isAnyOf(ownerships.sha256, [...rows.keys()]),
        isAnyOf(
          ownerships.pubkey,
          held.map(({ owner }) => owner),
        ),
      ),
    );
  return grants.map((grant) => {
    const found = owned.find(({ sha256, pubkey }) => sha256 === grant.blob.sha256 && pubkey === grant.owner);
    if (!found || !held.includes(grant)) return "lease-lost";
    return {
      blob: (rows.get(found.sha256) as Row).blob,
      ownership: found.ownership,
      created: created.has(grant),
    };
  });
}

interface Row {
  blob: Blob;
  state: string;
  leases: string[];
  isLive: boolean;
}

async function lockRows(tx: Queries, grants: Grant[]): Promise<Map<Sha256, Row>> {
  const rows = await tx
    .select({ blob: blobColumns, state: blobs.state, leases: blobs.leases, isLive })
    .from(blobs)
    .where(
      isAnyOf(
        blobs.sha256,
        grants.map(({ blob }) => blob.sha256),
      ),
    )
    .orderBy(blobs.sha256)
    .for("update");
  return new Map(rows.map((row) => [row.blob.sha256, row]));
}
