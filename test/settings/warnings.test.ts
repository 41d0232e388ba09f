import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { settingsFromEnvironment } from "../../src/settings/parse.ts";
import { command } from "../support/command.ts";
import { scratchDir } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

function warningsFor(env) {
  const warnings = [];
  settingsFromEnvironment(env, (text) => warnings.push(text));
  return warnings;
}

test.each([
  [{ SEPAL_TYPES: "images/*, video/*" }, /SEPAL_TYPES has images\/\*.*Did you mean image\/\*\?/],
  [{ SEPAL_RETENTION: "video/mov=30d" }, /SEPAL_RETENTION .*Did you mean video\/quicktime\?/],
  [{ SEPAL_QUOTA: "500" }, /no unit, and so is 500 bytes/],
  [{ SEPAL_DATA_DIR: "/srv/$USER/data" }, /seems to name a variable.*the data is in \/srv\/\$USER\/data/],
  [{ DATABASE_URL: `postgres://hunter2:$\{PASSWORD}@db/sepal` }, /^DATABASE_URL seems to name a variable/],
  [{ SEPAL_PUBLIC_URL: "https://a.example,b.example" }, /Start each further name with https/],
])("takes %j, with a warning", (env, warning) => {
  expect(warningsFor(env)).toEqual([expect.stringMatching(warning)]);
  expect(warningsFor(env).join()).not.toContain("hunter2");
});

test("settings for a bucket without its name stop a new server, and are a warning on one that has a store", async () => {
  const access = { s3Endpoint: "http://127.0.0.1:1", s3AccessKeyId: "id", s3SecretAccessKey: "hunter2" };
  await expect(startSepal(access)).rejects.toThrow(/SEPAL_S3_BUCKET is not set.* remove SEPAL_S3_ENDPOINT, /);
  const { options } = await startSepal();
  const log = (await startSepal({ ...options, ...access, s3Redirect: true })).logLines.join();
  expect([/SEPAL_S3_BUCKET is not set.*SEPAL_S3_REDIRECT\./.test(log), log.includes("hunter2")]).toEqual([
    true,
    false,
  ]);
});

test("has no warning for what is right", () => {
  const env = {
    SEPAL_TYPES: "image/*, image/jpg, audio/flac, video/x-matroska, application/x-thing",
    SEPAL_QUOTA: "5000000",
    SEPAL_CACHE_SIZE: "0",
    SEPAL_METRICS_TOKEN: "pa$$word",
    SEPAL_PUBLIC_URL: "https://a.example, http://b.onion",
  };
  expect(warningsFor(env)).toEqual([]);
});

test("reads $HOME in a .env file, unless there is a folder of that name, and names the lines that are lost", async () => {
  const cwd = await scratchDir();
  writeFileSync(join(cwd, ".env"), "SEPAL_DATA_DIR=./old\nQUOTA=5GB\nSEPAL_DATA_DIR=$HOME/media\n");
  const run = async () => (await command(["admin", "stats"], { cwd })).stderr;
  expect((await run()).split("\n")).toEqual([
    ".env, line 2: QUOTA is not a setting. Did you mean SEPAL_QUOTA?",
    expect.stringMatching(/^\.env, line 3: SEPAL_DATA_DIR is set a second time/),
    expect.stringContaining(`There is no Sepal in ${cwd}/media.`),
    "",
  ]);
  mkdirSync(join(cwd, "$HOME/media"), { recursive: true });
  expect(await run()).toContain(`so the data is in ${cwd}/$HOME/media.`);
});
