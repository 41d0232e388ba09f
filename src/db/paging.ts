import { type Column, desc, type SQL, sql } from "drizzle-orm";

export interface Page {
  limit: number;
  /** The `cursor` of the last row of the page before. */
  cursor?: string;
}

interface Keyset {
  /** Select this, and it marks the row's place. */
  cursor: SQL<string>;
  /** Rows that come after the page's cursor. */
  after: SQL | undefined;
  order: SQL[];
}

/** Pages in descending order of some columns, by their index, so a late page costs no more than the first. */
export function keyset({ cursor }: Page, ...columns: Column[]): Keyset {
  const list = sql.join(columns, sql`, `);
  const parts = cursor?.split("|");
  // As text, so that the driver does not round a time to milliseconds on its way to Postgres.
  const values = columns.map(
    (column, i) =>
      sql`${parts?.[i] ?? ""}::text::${sql.raw(column.getSQLType().split(" COLLATE")[0] as string)}`,
  );
  return {
    cursor: sql`concat_ws('|', ${list})`,
    after: parts && sql`(${list}) < (${sql.join(values, sql`, `)})`,
    order: columns.map((column) => desc(column)),
  };
}
