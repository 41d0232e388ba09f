import { EventEmitter } from "node:events";
import { sql } from "drizzle-orm";
import type { Sql } from "postgres";
import { errorCode } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import type { Timings } from "../base/timings.ts";
import {
  connect,
  type DatabaseAddress,
  LOCKS,
  preparedQueriesOver,
  type Queries,
  queriesOver,
} from "./connection.ts";
import { array } from "./fragments.ts";

export const CHANGES_CHANNEL = "sepal_changes";

export interface Write {
  tx: Queries;
  /** Names blobs that caches must forget once the transaction commits. */
  changed(hashes: readonly Sha256[]): void;
}

const STALL_LIMIT = "5s";
const DEADLOCK = "40P01";
const DEADLOCK_TRIES = 3;

/** The database of blobs and owners. It emits `changed` for each blob that this process has changed. */
export class Catalogue extends EventEmitter<{ changed: [Sha256] }> {
  readonly client: Sql;
  readonly db: Queries;
  /** For the statements that every upload runs, and so for every `write`. */
  readonly prepared: Queries;

  constructor(address: DatabaseAddress, timings: Timings) {
    super();
    this.client = connect(address, { max: 8, idle_timeout: 60, query_timeout: timings.query / 1000 });
    this.db = queriesOver(this.client);
    this.prepared = preparedQueriesOver(this.client);
  }

  /**
   * Runs a transaction that changes what is live, owned or charged. Such transactions take turns, across all
   * nodes, so each decides on facts that cannot shift under it. That costs little: they are short, move no
   * bytes, and uploads share them. Postgres ends the turn of a node that stalls.
   */
  async write<T>(work: (write: Write) => Promise<T>): Promise<T> {
    let announced: Sha256[] = [];
    const result = await retryDeadlocks(() =>
      this.prepared.transaction(async (tx) => {
        // A prepared plan outlives the moment when a new table was small enough to scan, so scans are ruled out.
        await tx.execute(sql`
          select set_config('idle_in_transaction_session_timeout', ${STALL_LIMIT}, true),
                 set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
                 pg_advisory_xact_lock(${LOCKS.write[0]}, ${LOCKS.write[1]})`);
        const changes: Sha256[] = [];
        const outcome = await work({ tx, changed: (hashes) => changes.push(...hashes) });
        announced = await announce(tx, changes);
        return outcome;
      }),
    );
    for (const sha256 of announced) this.emit("changed", sha256);
    return result;
  }

  async check(): Promise<void> {
    await this.client`select 1`;
  }

  async close(): Promise<void> {
    await this.client.end({ timeout: 2 });
  }
}

/** Claims do not wait for a turn, so on rare occasions one locks rows in the opposite order to a write. */
export async function retryDeadlocks<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (errorCode(error) !== DEADLOCK || attempt === DEADLOCK_TRIES) throw error;
    }
  }
}

/** Variants live and expire with their source, so a change to a blob is a change to them too. */
async function announce(tx: Queries, hashes: Sha256[]): Promise<Sha256[]> {
  if (hashes.length === 0) return [];
  const rows = await tx.execute<{ sha256: Sha256 }>(sql`
    select sha256, pg_notify(${CHANGES_CHANNEL}, sha256) from (
      select unnest(${array(hashes, "text")}) as sha256
      union select result from sepal.variants where source = any(${array(hashes, "text")})
    ) as changed`);
  return rows.map((row) => row.sha256);
}
