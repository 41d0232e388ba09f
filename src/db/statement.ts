import { fillPlaceholders, type SQL } from "drizzle-orm";
import { PgDialect } from "drizzle-orm/pg-core";
import type { Sql } from "postgres";

/** SQL with its values, which gives rows of a type. Unlike Drizzle's queries, these are sent in the order of the calls. */
export interface Statement<Row = never> {
  text: string;
  values: unknown[];
  /** Only for the type checker. */
  row?: Row;
}

/** The catalogue, or one of its transactions. */
export interface StatementRunner {
  run<Row>(statement: Statement<Row>): Promise<Row[]>;
}

const dialect = new PgDialect({ casing: "snake_case" });

/** Puts a query with placeholders together once, which for a small upload costs more than running it. */
export function template<Values extends object, Row = never>(query: SQL): (values: Values) => Statement<Row> {
  const { sql: text, params } = dialect.sqlToQuery(query);
  return (values) => ({ text, values: fillPlaceholders(params, values as Record<string, unknown>) });
}

export function statement<Row = never>(query: SQL): Statement<Row> {
  return template<Record<string, never>, Row>(query)({});
}

/** Postgres parses and plans each text once per connection. */
export function send<Row>(client: Pick<Sql, "unsafe">, { text, values }: Statement<Row>): Promise<Row[]> {
  return client.unsafe<never[]>(text, values as never[], { prepare: true, simple: false }).execute();
}
