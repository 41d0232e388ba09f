import { readMigrationFiles } from "drizzle-orm/migrator";
import type { TransactionSql } from "postgres";
import { errorCode, errorMessage, SetupError } from "../base/errors.ts";
import { packageFile } from "../base/package.ts";
import { connect, type DatabaseAddress, LOCKS } from "./connection.ts";

const INSUFFICIENT_PRIVILEGE = "42501";

const readMigrations = (): ReturnType<typeof readMigrationFiles> =>
  readMigrationFiles({ migrationsFolder: packageFile("drizzle") });

/** The number of migrations that this Sepal has. */
export function schemaVersion(): number {
  return readMigrations().length;
}

/** Brings the `sepal` schema up to date. Of several nodes starting together, one migrates and the others find nothing to do. */
export function migrate(address: DatabaseAddress): Promise<void> {
  return underMigrationLock(address, async (tx) => {
    await migrateTo(tx, schemaVersion());
    await tx`insert into sepal.instance default values on conflict do nothing`;
  });
}

/** One transaction with no time limit. Drizzle's own migrator takes no lock, which is why Sepal applies its files itself. */
export async function underMigrationLock<T>(
  address: DatabaseAddress,
  work: (tx: TransactionSql) => Promise<T>,
): Promise<T> {
  const client = connect(address, { max: 1 });
  try {
    return (await client.begin(async (tx) => {
      await tx`select pg_advisory_xact_lock(${LOCKS.migration[0]}, ${LOCKS.migration[1]})`;
      return work(tx);
    })) as T;
  } catch (error) {
    if (errorCode(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new SetupError(
      `The user in DATABASE_URL must own the schema "sepal", or be able to create it (${errorMessage(error)}).`,
    );
  } finally {
    await client.end({ timeout: 1 });
  }
}

export async function migrateTo(tx: TransactionSql, version: number): Promise<void> {
  const [present] =
    await tx`select to_regnamespace('sepal') as schema, to_regclass('sepal.migrations') as log`;
  if (!present?.schema) await tx`create schema sepal`;
  if (!present?.log)
    await tx`create table sepal.migrations (version integer primary key, hash text not null)`;

  const { length: applied } = await tx`select version from sepal.migrations`;
  if (applied > version)
    throw new SetupError("This database was last used by a newer Sepal. Upgrade Sepal to open it.");
  for (const [index, migration] of readMigrations().entries()) {
    if (index < applied || index >= version) continue;
    for (const statement of migration.sql) await tx.unsafe(statement);
    await tx`insert into sepal.migrations values (${index + 1}, ${migration.hash})`;
  }
}
