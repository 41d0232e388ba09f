import { execFileSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import postgres from "postgres";
import { inject, onTestFinished } from "vitest";

export const ROOT = join(import.meta.dirname, "../..");

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

export const now = () => Math.floor(Date.now() / 1000);

/** A folder that is removed when the test ends. */
export async function scratchDir() {
  const dir = await mkdtemp(join(inject("scratchRoot"), "sepal-test-"));
  // A store has 256 folders, and each would otherwise take several trips to the thread pool.
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** The same, with these files in it by their paths. */
export async function folderWith(files) {
  const dir = await scratchDir();
  for (const [name, bytes] of Object.entries(files)) {
    await mkdir(dirname(join(dir, name)), { recursive: true });
    await writeFile(join(dir, name), bytes);
  }
  return dir;
}

/** A small file system of its own, so that filling it harms nothing else. */
export async function smallDisk(mebibytes) {
  const dir = await scratchDir();
  try {
    execFileSync("mount", ["-t", "tmpfs", "-o", `size=${mebibytes}m`, "tmpfs", dir], { stdio: "ignore" });
  } catch {
    throw new Error("This test mounts a tmpfs to fill, so it must run as root.");
  }
  onTestFinished(() => void execFileSync("umount", ["--lazy", dir]));
  return dir;
}

/** The paths of all files below a folder, if there is one. */
export async function filesIn(dir) {
  if (!existsSync(dir)) return [];
  const entries = readdirSync(dir, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

const databaseUrl = (name) =>
  `postgres://sepal@${encodeURIComponent(dirname(inject("postgresSocket")))}/${name}`;
const superuser = postgres(databaseUrl("postgres"), { max: 1, idle_timeout: 5 });

/** The URL of an empty database that is dropped when the test ends. With `hasTables` it has been through the migrations. */
export async function newDatabase({ hasTables = false } = {}) {
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  const template = hasTables ? "template1" : "template0";
  await superuser`create database ${superuser(name)} template ${superuser(template)} strategy file_copy`;
  onTestFinished(async () => void (await superuser`drop database ${superuser(name)} with (force)`));
  return databaseUrl(name);
}

/** Listens on a free loopback port until the test ends, and gives the port. */
export async function listenOnLoopback(server, port = 0) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

/** A loopback port on which nothing listens. */
export async function freePort() {
  const server = createServer();
  const port = await listenOnLoopback(server);
  await once(server.close(), "close");
  return port;
}
