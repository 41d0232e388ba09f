import { writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { alice } from "../../support/person.ts";
import { sepal, serve } from "../../support/process.ts";
import {
  filesIn,
  freePort,
  listenOnLoopback,
  newDatabase,
  scratchDir,
  sha256,
} from "../../support/scratch.ts";
import { startSepal } from "../../support/sepal.ts";
import { rawRequest } from "../../support/socket.ts";

async function halfSentUpload(server) {
  const headers = {
    expect: "100-continue",
    "content-length": 4,
    authorization: alice.token("upload", sha256("late")),
  };
  const upload = rawRequest(server, "PUT /upload", headers);
  await upload.sees("100 Continue");
  upload.socket.write("la");
  return upload;
}

test.each(["SIGTERM", "SIGINT"])("finishes an upload in flight on %s", async (signal) => {
  const server = await serve({ env: { DATABASE_URL: await newDatabase() } });
  const upload = await halfSentUpload(server);
  const exited = server.stop(signal);
  await expect.poll(() => server.output.stdout).toContain("Finishing");
  upload.socket.write("te");
  await upload.sees("201 Created");
  expect(await exited).toMatchObject({ code: 0, stderr: "" });
});

test("stops waiting for a stuck request at the limit", async () => {
  const server = await startSepal({}, { shutdown: 100 });
  const upload = await halfSentUpload(server);
  await server.close();
  await upload.closed;
  expect(await server.spooled()).toEqual([]);
});

test("clears the spool of a process that was killed", async () => {
  const options = { cwd: await scratchDir(), env: { DATABASE_URL: await newDatabase() } };
  const first = await serve(options);
  await halfSentUpload(first);
  await first.stop("SIGKILL");
  const spooled = () => filesIn(join(options.cwd, "data/spool"));
  expect(await spooled()).toHaveLength(1);
  await startSepal({ dataDir: join(options.cwd, "data"), databaseUrl: options.env.DATABASE_URL });
  expect(await spooled()).toEqual([]);
});

test("says in one plain line what to change", async () => {
  const busy = await listenOnLoopback(createServer());
  const cases = [
    [{ SEPAL_PORT: String(busy), DATABASE_URL: await newDatabase() }, /^Port \d+ is in use.*SEPAL_PORT.*\n$/],
    [
      { DATABASE_URL: `postgres://me:hunter2@127.0.0.1:${await freePort()}/db` },
      /^Cannot use the database.*DATABASE_URL\.\n$/,
    ],
    [{ SEPAL_MAX_UPLOAD_SIZE: "lots" }, /^SEPAL_MAX_UPLOAD_SIZE must be a size.*\n$/],
    [{ SEPAL_DATA_DIR: "/dev/null/data" }, /^Cannot use the data folder .*SEPAL_DATA_DIR.*\n$/],
  ];
  for (const [index, [env, line]] of cases.entries()) {
    // The first gets furthest, and as a process it shows that a failed start leaves nothing running.
    const { code, stderr, stdout } = await (index === 0 ? sepal : command)(["serve"], { env });
    expect([code, stderr]).toEqual([1, expect.stringMatching(line)]);
    expect(stdout + stderr).not.toContain("hunter2");
  }
});

test("reads .env from the working folder, and warns of a misspelt name", async () => {
  const cwd = await scratchDir();
  await writeFile(
    join(cwd, ".env"),
    `DATABASE_URL=${await newDatabase()}\nSEPAL_MAX_UPLOAD_SIZE=1B\nSEPAL_LSIT=off\n`,
  );
  const server = await serve({ cwd });
  expect((await alice.upload(server, "hi")).status).toBe(413);
  expect(server.output.stderr).toBe("SEPAL_LSIT is not a setting. Did you mean SEPAL_LIST?\n");
});
