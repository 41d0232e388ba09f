import { readdirSync, readFileSync } from "node:fs";
import { getPriority } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { photo } from "../support/images.ts";
import { alice } from "../support/person.ts";
import { decodersOf, procFile, serve } from "../support/process.ts";
import { folderWith, newDatabase } from "../support/scratch.ts";
import { rawRequest } from "../support/socket.ts";

/** Decoders stay in the server's session. Nothing that runs there then has an autogroup of its own, as if Linux had none. */
const ONE_SESSION = `
  import childProcess from "node:child_process";
  import { syncBuiltinESMExports } from "node:module";
  const { spawn } = childProcess;
  childProcess.spawn = (program, args, options) =>
    spawn("/usr/bin/perl", ["-e", "setpgrp; exec @ARGV", program, ...args], { ...options, detached: false });
  syncBuiltinESMExports();`;

/** A server at the normal priority, on one core with some busy programs. Each of those has a session of its own, or none has. */
async function serveBeside(programs, { hasAutogroups = true } = {}) {
  if (process.getuid() !== 0)
    throw new Error("This test needs root, to raise its server's priority above its own.");
  const cwd = await folderWith({ "one-session.mjs": ONE_SESSION, pids: "" });
  const pidsFile = join(cwd, "pids");
  onTestFinished(() => {
    for (const pid of readFileSync(pidsFile, "utf8").match(/\d+/g) ?? []) process.kill(Number(pid));
  });
  const core = /Cpus_allowed_list:\s+(\d+)/.exec(procFile("self", "status"))[1];
  const busy = `(${hasAutogroups ? "setsid" : ""} timeout 300 sha256sum /dev/zero >/dev/null 2>&1 & echo $! >> pids);`;
  const script = `${busy.repeat(programs)} exec "$@"`;
  return serve({
    cwd,
    env: {
      DATABASE_URL: await newDatabase(),
      NODE_OPTIONS: hasAutogroups ? "" : "--import ./one-session.mjs",
    },
    through: ["nice", "-n", "-19", "taskset", "-c", core, "setsid", "sh", "-c", script, "sh"],
  });
}

const threadsOf = (pid) => [
  ...new Set(readdirSync(`/proc/${pid}/task`).map((id) => getPriority(Number(id)))),
];

test("a decoder starts at the lowest priority", async () => {
  const server = await serveBeside(0);
  const authorization = alice.token("upload", "0".repeat(64));
  rawRequest(server, "PUT /upload", { authorization, "content-type": "image/jpeg", "content-length": 1000 });
  await expect.poll(() => decodersOf(server).map(threadsOf)).toEqual([[19]]);
});

test("beside busy programs, a decoder stops giving way", async () => {
  const server = await serveBeside(2);
  expect((await alice.optimise(server, await photo())).tags.dim).toBe("400x200");
  const hasStopped = (pid) => getPriority(pid) === 0 || procFile(pid, "autogroup").endsWith("nice 0\n");
  await expect.poll(() => decodersOf(server).map(hasStopped)).toEqual([true]);
});

test("without autogroups, a starved decoder is replaced by one of normal priority", async () => {
  const server = await serveBeside(2, { hasAutogroups: false });
  expect((await alice.optimise(server, await photo())).tags.dim).toBe("400x200");
  await expect.poll(() => decodersOf(server).map(threadsOf)).toEqual([[0]]);
});
