import { execFileSync } from "node:child_process";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { migrate } from "../../src/db/migrate.ts";
import { newDatabase, ROOT, scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

test("migrates once when several nodes start together", async () => {
  const url = await newDatabase();
  await Promise.all([1, 2, 3, 4].map(() => migrate({ url })));
  const { sql } = await startSepal({ databaseUrl: url });
  const files = readdirSync(join(ROOT, "drizzle")).filter((name) => name.endsWith(".sql"));
  expect(await sql`select from sepal.migrations`).toHaveLength(files.length);
  expect(await sql`select from sepal.instance`).toHaveLength(1);
});

test("refuses a database from a newer Sepal", async () => {
  const server = await startSepal();
  await server.sql`insert into sepal.migrations values (1000, 'from the future')`;
  await expect(startSepal(server.options)).rejects.toThrow(/newer Sepal/);
});

test("the migrations are up to date with the schema", async () => {
  const cwd = await scratchDir();
  cpSync(join(ROOT, "drizzle"), join(cwd, "drizzle"), { recursive: true });
  const flags = [
    "--dialect",
    "postgresql",
    "--casing",
    "snake_case",
    "--schema",
    join(ROOT, "src/db/schema.ts"),
  ];
  const said = execFileSync(join(ROOT, "node_modules/.bin/drizzle-kit"), ["generate", ...flags], {
    cwd,
    encoding: "utf8",
  });
  expect(said).toContain("No schema changes");
});
