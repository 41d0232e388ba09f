import { readMigrationFiles } from "drizzle-orm/migrator";
import { errorCode, errorMessage, SetupError } from "../base/errors.ts";
import { packageFile } from "../base/package.ts";
import { checkConnection, connect, type DatabaseAddress, LOCKS } from "./connection.ts";

const INSUFFICIENT_PRIVILEGE = "42501";

/**
 * Brings the `sepal` schema up to date. Drizzle's own migrator takes no lock, so this applies its files in one
 * transaction under one: of several nodes starting together, one migrates and the others find nothing to do.
 */
export async function migrate(address: DatabaseAddress): Promise<void> {
  const migrations = readMigrationFiles({ migrationsFolder: packageFile("drizzle") });
  const client = connect(address, { max: 1 });
  try {
    await checkConnection(client);
    await client.begin(async (tx) => {
      await tx`select pg_advisory_xact_lock(${LOCKS.migration[0]}, ${LOCKS.migration[1]})`;
      const [present] =
        await tx`select to_regnamespace('sepal') as schema, to_regclass('sepal.migrations') as log`;
      if (!present?.schema) await tx`create schema sepal`;
      if (!present?.log)
        await tx`create table sepal.migrations (version integer primary key, hash text not null)`;

      const { length: applied } = await tx`select version from sepal.migrations`;
      if (applied > migrations.length) {
        throw new SetupError("This database was last used by a newer Sepal. Upgrade Sepal to open it.");
      }
      for (const [index, migration] of migrations.entries()) {
        if (index < applied) continue;
        for (const statement of migration.sql) await tx.unsafe(statement);
        await tx`insert into sepal.migrations values (${index + 1}, ${migration.hash})`;
      }
      await tx`insert into sepal.instance default values on conflict do nothing`;
    });
  } catch (error) {
    if (errorCode(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new SetupError(
      `The user in DATABASE_URL must own the schema "sepal", or be able to create it (${errorMessage(error)}).`,
    );
  } finally {
    await client.end({ timeout: 1 });
  }
}
