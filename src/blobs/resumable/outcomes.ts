import { and, eq } from "drizzle-orm";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Queries } from "../../db/connection.ts";
import { forgetOld } from "../../db/forget.ts";
import { uploadOutcomes } from "../../db/schema.ts";
import type { OptimiseMode } from "../write/ownerships.ts";
import type { UploadKey } from "./unfinished.ts";

// Finishing may take longer than a proxy waits, so its sender may ask again. The commit records a result; refusals are recorded here.

const REMEMBERED = { milliseconds: 3_600_000, count: 100_000 };

/** The blob that an upload gave when the same was asked for, or why it gave none. */
export async function findOutcome(
  db: Queries,
  { pubkey, sha256 }: UploadKey,
  optimise: OptimiseMode,
): Promise<Sha256 | Refusal | undefined> {
  const [row] = await db
    .select()
    .from(uploadOutcomes)
    .where(
      and(
        eq(uploadOutcomes.pubkey, pubkey),
        eq(uploadOutcomes.sha256, sha256),
        eq(uploadOutcomes.optimise, optimise),
      ),
    );
  return row?.refusal ? new Refusal(row.refusal, row.message ?? "") : (row?.result ?? undefined);
}

export async function recordRefusal(
  db: Queries,
  { pubkey, sha256 }: UploadKey,
  optimise: OptimiseMode,
  { code, message }: Refusal,
): Promise<void> {
  await db
    .insert(uploadOutcomes)
    .values({ pubkey, sha256, optimise, refusal: code, message })
    .onConflictDoNothing();
}

export function forgetOldOutcomes(db: Queries): Promise<number> {
  return forgetOld(db, uploadOutcomes.endedAt, REMEMBERED);
}
