import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Sql } from "postgres";
import { errorCode, Refusal } from "../base/errors.ts";
import type { Sha256 } from "../base/ids.ts";
import { LONG_QUERY_MS, type Timings } from "../base/timings.ts";
import type { NamedEvent } from "../protocol/hooks.ts";
import { connect, type DatabaseAddress, type Queries, queriesOver } from "./connection.ts";
import { type Statement, type StatementRunner, send } from "./statement.ts";
import { Contended, Write } from "./write.ts";

/** SQLSTATEs for a ledger whose assumptions have failed, a deadlock, and a lock that was not had in time. */
const COLLISIONS = ["40001", "40P01", "55P03"];
const PAUSE_MS = { first: 4, longest: 250 };
/** While a write waits to run alone, all later ones wait behind it. So it asks briefly at first, and never for long. */
const ALONE_WITHIN_MS = { first: 100, longest: 1000 };

/** What one attempt gives when it has met another transaction, and is to be made again. */
export const BUSY = Symbol("busy");

/** The database of blobs and owners. For what this process has committed, it emits each blob that has `changed`, and each `event`. */
export class Catalogue
  extends EventEmitter<{ changed: [Sha256]; event: [NamedEvent] }>
  implements StatementRunner
{
  readonly client: Sql;
  readonly db: Queries;
  readonly #address: DatabaseAddress;
  readonly #timings: Timings;
  readonly #purges: boolean;

  /** With `purges`, its writes note what a CDN must drop. */
  constructor(address: DatabaseAddress, timings: Timings, { purges = false } = {}) {
    super();
    this.client = connect(address, { max: 8, idle_timeout: 60, query_timeout: timings.query / 1000 });
    this.db = queriesOver(this.client);
    this.#address = address;
    this.#timings = timings;
    this.#purges = purges;
  }

  /** The same database by connections of their own, for work that walks whole tables. The caller closes it. */
  forLongWork(): Catalogue {
    return new Catalogue(this.#address, { ...this.#timings, query: LONG_QUERY_MS }, { purges: this.#purges });
  }

  run<Row>(statement: Statement<Row>): Promise<Row[]> {
    return send(this.client, statement);
  }

  /** Runs a write beside others, on any node. It must lock the blobs that it changes, and may be run more than once. */
  write<T>(work: (write: Write) => Promise<T>): Promise<T> {
    return this.persist(() => this.#transact(work));
  }

  /** Runs a write that must see everything, such as a takedown, while no other runs on any node. It needs no locks. */
  writeAlone<T>(work: (write: Write) => Promise<T>): Promise<T> {
    const { first, longest } = ALONE_WITHIN_MS;
    return this.persist((attempt) => this.#transact(work, Math.min(first * 2 ** attempt, longest)));
  }

  /** Tries until nothing is in the way. Between attempts it holds no connection and no lock, and so holds up nobody. */
  async persist<T>(attempt: (count: number) => Promise<T | typeof BUSY>): Promise<T> {
    const deadline = performance.now() + this.#timings.contention;
    for (let count = 0; performance.now() < deadline; count++) {
      const outcome = await attempt(count).catch(busyIfCollision);
      if (outcome !== BUSY) return outcome;
      // By chance, so that two who were in each other's way do not meet again.
      await sleep(Math.min(PAUSE_MS.first * 2 ** count, PAUSE_MS.longest) * (0.5 + Math.random() / 2));
    }
    throw new Refusal(
      "unavailable",
      "The server is still busy with an earlier change to this. Try again shortly.",
    );
  }

  /**
   * Fails unless the database answers and can be written to. If it is read-only, the pool connects afresh: after a failover
   * the same name leads to the new primary, while old connections stay with the old one.
   */
  async check(): Promise<void> {
    const [state] = await this.client`select current_setting('transaction_read_only') = 'on' as "isReadOnly"`;
    if (!state?.isReadOnly) return;
    void this.client.close();
    throw new Refusal("unavailable", "The database is read-only.");
  }

  async close(): Promise<void> {
    await this.client.end({ timeout: 2 });
  }

  async #transact<T>(work: (write: Write) => Promise<T>, aloneWithin?: number): Promise<T> {
    const connection = await this.client.reserve();
    const limits = { stall: this.#timings.stall, aloneWithin };
    const write = new Write(connection, this.client.options, limits, this.#purges);
    try {
      if (aloneWithin) await write.begun;
      const outcome = await work(write);
      if (!write.hasEnded) await write.commit();
      for (const sha256 of write.announced) this.emit("changed", sha256);
      for (const event of write.events) this.emit("event", event);
      return outcome;
    } catch (error) {
      await write.abandon();
      await write.begun;
      throw error;
    } finally {
      connection.release();
    }
  }
}

function busyIfCollision(error: unknown): typeof BUSY {
  if (error instanceof Contended || COLLISIONS.includes(errorCode(error) ?? "")) return BUSY;
  throw error;
}
