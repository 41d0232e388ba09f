import type { PendingQuery, Row } from "postgres";
import type { Teardown } from "../../base/teardown.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { liftTimeLimits } from "../../db/connection.ts";
import { dumpTable, listTables, NOT_BACKED_UP } from "../../db/tables.ts";
import type { Spool } from "../../store/spool.ts";
import type { Hashed } from "../by-hash.ts";
import type { ListedBlob } from "../copier.ts";
import { List } from "./list.ts";

const ROWS_AT_ONCE = 2000;

/** The catalogue at one moment, in the spool. */
export interface Dump {
  /** In the order in which they can be loaded. */
  tables: Map<string, List>;
  live: List<ListedBlob>;
  takenDown: List<Hashed>;
  /** Of the live blobs. */
  totals: { blobs: number; bytes: number };
}

/** The files last until the teardown. */
export function dumpCatalogue({ client }: Catalogue, spool: Spool, teardown: Teardown): Promise<Dump> {
  return client.begin("isolation level repeatable read read only", async (tx) => {
    await liftTimeLimits(tx);
    const tables = new Map<string, List>();
    for (const table of await listTables(tx))
      if (!NOT_BACKED_UP.includes(table))
        tables.set(table, teardown.use(await List.ofTexts(spool, dumpTable(tx, table))));

    const totals = { blobs: 0, bytes: 0 };
    async function* liveBlobs(): AsyncIterable<ListedBlob> {
      for await (const blob of rowsOf(tx<ListedBlob[]>`
        with kept as (
          select sha256 from sepal.ownerships
          union select sha256 from sepal.hidden_blobs join sepal.blobs using (sha256) where state = 'stored')
        select sha256, size::float8, type from sepal.blobs where sha256 in (
          select sha256 from kept union select result from sepal.variants join kept on sha256 = source)
        order by sha256`)) {
        totals.blobs++;
        totals.bytes += blob.size;
        yield blob;
      }
    }
    const live = teardown.use(await List.of(spool, liveBlobs()));
    const bans = rowsOf(tx<Hashed[]>`select sha256 from sepal.hash_bans order by sha256`);
    return { tables, live, takenDown: teardown.use(await List.of(spool, bans)), totals };
  }) as Promise<Dump>;
}

async function* rowsOf<T extends Row>(query: PendingQuery<T[]>): AsyncIterable<T> {
  for await (const rows of query.cursor(ROWS_AT_ONCE)) yield* rows;
}
