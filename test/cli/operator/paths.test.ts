import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { newDatabase, scratchDir } from "../../support/scratch.ts";

test("says in words what is wrong with a path, and where a new data folder was made", async () => {
  const cwd = await scratchDir();
  await writeFile(join(cwd, "file"), "text");
  const env = { DATABASE_URL: await newDatabase({ hasTables: true }) };
  const run = (line, more) => command(line.split(" "), { cwd, env: { ...env, ...more } });
  const cases = [
    ["import file", "file is a file, and this needs a folder."],
    ["import missing", "missing does not exist."],
    ["import . --csv .", ". is a folder, and this needs a file."],
    ["backup file", "file is a file, and this needs a folder."],
    ["backup file/under", "file/under is a file, or lies under one, where a folder is needed."],
    ["restore file", "file is a file, and this needs a folder."],
    ["upload file/under -s localhost", "is a file, or lies under one"],
  ];
  for (const [line, reason] of cases)
    expect(await run(line), line).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
  expect((await run("serve", { SEPAL_DATA_DIR: "file/data" })).stderr).toMatch(
    /^Cannot use the data folder \(.*lies under one/,
  );

  const where = `The blobs are in ${cwd}/data.\n`;
  expect((await run("import .")).stderr).toMatch(
    new RegExp(`^Made a new data folder, ${cwd}/data\\..*\n${where}$`),
  );
  expect((await run("import .")).stderr).toBe(where);
});
