import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { and, arrayContains, eq, gt, sql } from "drizzle-orm";
import { batched } from "../../base/batch.ts";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import type { Timings } from "../../base/timings.ts";
import { type Catalogue, retryDeadlocks } from "../../db/catalogue.ts";
import { fromNow, NOW, rowsLike } from "../../db/fragments.ts";
import { blobs } from "../../db/schema.ts";
import type { Blob } from "../blob.ts";

/** An upload's hold on a blob's row. Disposing of it stops its renewal. */
export interface Claim extends Disposable {
  lease: string;
  /** Whether the store already has the bytes, whole. */
  isStored: boolean;
}

interface Request {
  blob: Blob;
  lease: string;
}

/**
 * Keeps the collector away from blobs while their bytes are being put. The row comes before the bytes, so
 * that a crash never leaves bytes that nobody knows of.
 */
export class Claims {
  readonly #catalogue: Catalogue;
  readonly #timings: Timings;
  readonly #request = batched((requests: Request[]) => retryDeadlocks(() => this.#claimAll(requests)));

  constructor(catalogue: Catalogue, timings: Timings) {
    this.#catalogue = catalogue;
    this.#timings = timings;
  }

  /** Waits while the collector is deleting the same hash. */
  async take(blob: Blob): Promise<Claim> {
    const lease = randomUUID();
    const deadline = Date.now() + this.#timings.claimWait;
    for (let pause = 10; Date.now() < deadline; pause = Math.min(pause * 2, 500)) {
      const row = await this.#request({ blob, lease });
      if (row) {
        // A failed renewal needs no handling: the commit finds out whether the lease still holds.
        const renew = (): Promise<void> => this.#renew(blob.sha256, lease).catch(() => {});
        const timer = setInterval(renew, this.#timings.lease / 3);
        return { lease, isStored: row.isStored, [Symbol.dispose]: () => clearInterval(timer) };
      }
      await sleep(pause);
    }
    throw new Refusal(
      "unavailable",
      "An earlier copy of this file is being deleted. Try again in a minute.",
      { retryAfter: 60 },
    );
  }

  async isClaimed(sha256: Sha256): Promise<boolean> {
    const claimed = and(eq(blobs.sha256, sha256), gt(blobs.collectAfter, NOW));
    return (await this.#catalogue.db.$count(blobs, claimed)) > 0;
  }

  async #claimAll(requests: Request[]): Promise<({ isStored: boolean } | undefined)[]> {
    const rows = new Map<Sha256, Pick<Blob, "sha256" | "size" | "type"> & { leases: string[] }>();
    for (const {
      blob: { sha256, size, type },
      lease,
    } of requests) {
      rows.set(sha256, { sha256, size, type, leases: [...(rows.get(sha256)?.leases ?? []), lease] });
    }
    const claimed = await this.#catalogue.prepared.execute<{ sha256: Sha256; isStored: boolean }>(sql`
      insert into sepal.blobs (sha256, size, type, leases, collect_after)
      select sha256, size, type, leases, ${fromNow(this.#timings.lease)} from ${rowsLike(blobs, [...rows.values()])}
      order by sha256
      on conflict (sha256) do update set leases = blobs.leases || excluded.leases, collect_after = excluded.collect_after
      where blobs.state <> 'deleting'
      returning sha256, state = 'stored' and not is_damaged as "isStored"`);
    return requests.map(({ blob }) => claimed.find((row) => row.sha256 === blob.sha256));
  }

  async #renew(sha256: Sha256, lease: string): Promise<void> {
    await this.#catalogue.db
      .update(blobs)
      .set({ collectAfter: fromNow(this.#timings.lease) })
      .where(and(eq(blobs.sha256, sha256), arrayContains(blobs.leases, [lease])));
  }
}
