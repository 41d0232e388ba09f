import { type MigrationMeta, readMigrationFiles } from "drizzle-orm/migrator";
import { packageFile } from "../base/package.ts";

/** What connections were called before they gave their schema. */
export const UNNUMBERED_NAME = "sepal";

export function readMigrations(): MigrationMeta[] {
  return readMigrationFiles({ migrationsFolder: packageFile("drizzle") });
}

/** The number of migrations that this Sepal has. */
export function schemaVersion(): number {
  return readMigrations().length;
}

/** What Postgres knows a node's connections by, so that a newer one can tell that it is there. */
export function applicationName(schema = schemaVersion()): string {
  return `sepal, schema ${schema}`;
}
