import { sql } from "drizzle-orm";
import type { Sql } from "postgres";
import { hashesOf, type Sha256 } from "../base/ids.ts";
import type { NamedEvent } from "../protocol/hooks.ts";
import { LOCKS, preparedQueriesOver, type Queries } from "./connection.ts";
import { textArray } from "./fragments.ts";
import { Ledger } from "./ledger.ts";
import { type Statement, type StatementRunner, send, template } from "./statement.ts";

export const CHANGES_CHANNEL = "sepal_changes";

/** Postgres does not see a node as idle between the parts of one statement. From version 17, this ends it all the same. */
const LONGEST_MS = 30_000;

/** In milliseconds. */
export interface WriteLimits {
  /** How long the node may stay silent. */
  stall: number;
  /** For a write that runs alone: how long it waits for the others to end. */
  aloneWithin?: number;
}

/** Another transaction holds a row that this one needs. The catalogue runs this one again. */
export class Contended extends Error {}

const lockBlobs = template<{ hashes: readonly Sha256[] }, { sha256: Sha256; isHeld: boolean | null }>(sql`
  select sha256, (
    select true from sepal.blobs b where b.sha256 = blobs.sha256 and state <> 'deleting' for update skip locked) as "isHeld"
  from sepal.blobs where sha256 = any(${textArray("hashes")}) and state <> 'deleting'`);

/** Variants live and expire with their source, so a change to a blob is a change to them too. */
const announce = template<{ hashes: Sha256[] }, { sha256: Sha256 }>(sql`
  select sha256, pg_notify(${CHANGES_CHANNEL}, sha256) from (
    select unnest(${textArray("hashes")}) as sha256
    union select result from sepal.variants where source = any(${textArray("hashes")})
  ) as changed`);

/**
 * A transaction that changes what is live, owned or charged. Statements that are sent without waiting for each other share
 * one round trip: the first share it with the beginning, and those given to `commit` with the end.
 */
export class Write implements StatementRunner {
  readonly ledger = new Ledger();
  /** They are emitted only once it has committed, since a write may be run again. */
  readonly events: NamedEvent[] = [];
  /** Fails if the transaction could not begin, which is then why every other statement has failed. */
  readonly begun: Promise<unknown>;
  /** Once it has committed: the blobs that caches must forget. */
  announced: Sha256[] = [];
  /** Whether there is a CDN to be told of blobs that stop being served. */
  readonly purges: boolean;
  readonly #connection: Pick<Sql, "unsafe">;
  readonly #options: Sql["options"];
  readonly #changed: Sha256[] = [];
  #tx: Queries | undefined;
  #hasEnded = false;

  /** The connection must be this transaction's alone. */
  constructor(
    connection: Pick<Sql, "unsafe">,
    options: Sql["options"],
    limits: WriteLimits,
    purges: boolean,
  ) {
    this.purges = purges;
    this.#connection = connection;
    this.#options = options;
    this.begun = connection.unsafe(beginning(limits)).execute();
    this.begun.catch(() => {});
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  get tx(): Queries {
    this.#tx ??= preparedQueriesOver(() => this.#open, this.#options);
    return this.#tx;
  }

  run<Row>(statement: Statement<Row>): Promise<Row[]> {
    return send(this.#open, statement);
  }

  /**
   * Takes the rows of blobs, and never waits for one. A blob's owners and variants change only under its row's lock, so
   * what a later statement reads of those that are `held` stays true. A blob that is being deleted counts as gone.
   */
  async lock(hashes: readonly Sha256[]): Promise<{ held: Set<Sha256>; busy: Set<Sha256> }> {
    const outcome = { held: new Set<Sha256>(), busy: new Set<Sha256>() };
    for (const { sha256, isHeld } of await this.run(lockBlobs({ hashes })))
      outcome[isHeld ? "held" : "busy"].add(sha256);
    return outcome;
  }

  /** Gives those of the blobs that exist, or has the transaction run again. */
  async lockAll(hashes: readonly Sha256[]): Promise<Sha256[]> {
    const { held, busy } = await this.lock(hashes);
    if (busy.size > 0) throw new Contended();
    return [...held];
  }

  /** Names blobs that caches must forget once the transaction commits. */
  changed(hashes: readonly Sha256[]): void {
    for (const sha256 of hashes) this.#changed.push(sha256);
  }

  /** Runs the last statements and commits. It gives the rows of the first. */
  async commit<Row>(first?: Statement<Row>, ...others: Statement<unknown>[]): Promise<Row[]> {
    const run = <T>(statement: Statement<T> | undefined): Promise<T[]> | T[] =>
      statement ? this.run(statement) : [];
    const flight = Promise.all([
      run(first),
      run(this.#changed.length > 0 ? announce({ hashes: this.#changed }) : undefined),
      ...others.map(run),
      run(this.ledger.toStatement()),
    ]);
    const [[rows, announced], { command }] = await Promise.all([flight, this.#end("commit")]);
    if (command !== "COMMIT") throw new Error("Postgres rolled the transaction back");
    this.announced = hashesOf(announced);
    return rows;
  }

  /** A connection on which even this fails is closed when it is released. */
  async abandon(): Promise<void> {
    if (!this.#hasEnded) await this.#end("rollback").catch(() => {});
  }

  #end(how: "commit" | "rollback"): Promise<{ command: string }> {
    const ending = this.#open.unsafe(how).execute();
    this.#hasEnded = true;
    return ending;
  }

  get #open(): Pick<Sql, "unsafe"> {
    if (this.#hasEnded) throw new Error("the transaction has ended");
    return this.#connection;
  }
}

/**
 * Postgres would plan afresh for each small batch, which costs more than running it. And a plan that is kept outlives the
 * moment when a new table was small enough to scan, so scans are ruled out.
 */
function beginning({ stall, aloneWithin }: WriteLimits): string {
  return `
    begin isolation level read committed;
    set local enable_seqscan = off;
    set local jit = off;
    set local plan_cache_mode = ${aloneWithin ? "auto" : "force_generic_plan"};
    set local idle_in_transaction_session_timeout = ${stall};
    ${aloneWithin ? `set local lock_timeout = ${aloneWithin};` : ""}
    select ${aloneWithin ? "pg_advisory_xact_lock" : "pg_advisory_xact_lock_shared"}(${LOCKS.write.join()}),
      case when current_setting('transaction_timeout', true) is not null
        then set_config('transaction_timeout', '${LONGEST_MS}', true) end`;
}
