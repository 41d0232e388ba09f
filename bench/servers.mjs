// Starts the contestants on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const OWN_BIN = join(import.meta.dirname, "../bin/sepal.js");

const running = new Set();

export const stopAll = () => Promise.all([...running].map((server) => server.stop()));

export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

async function start(port, program, args, options) {
  const began = performance.now();
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "inherit"], ...options });
  await once(child, "spawn");
  const exited = once(child, "exit");
  const stop = () => running.delete(server) && child.kill() && exited;
  const server = { url: `http://127.0.0.1:${port}`, pid: child.pid, stop };
  running.add(server);
  while (!(await fetch(`${server.url}/health`).catch(() => false))) {
    if (child.exitCode !== null) throw new Error(`${program} did not start`);
    await sleep(10);
  }
  return Object.assign(server, { secondsToStart: (performance.now() - began) / 1000 });
}

/** Every setting is at its default, but for rate limits and the image size that the photo row names. */
export async function startSepal(dataDir, port, env = {}, bin = OWN_BIN) {
  const settings = {
    SEPAL_PORT: port,
    SEPAL_DATA_DIR: dataDir,
    SEPAL_RATE_LIMIT: "off",
    SEPAL_IMAGE_MAX_SIDE: 1440,
    ...env,
  };
  return start(port, process.execPath, [bin, "serve"], {
    cwd: join(dataDir, ".."),
    env: { PATH: process.env.PATH, ...settings },
  });
}

export async function startBare(dataDir, scratch, { remembers = true } = {}) {
  const port = await freePort();
  return start(port, process.execPath, [
    join(import.meta.dirname, "bare.mjs"),
    dataDir,
    scratch,
    port,
    remembers,
  ]);
}

/** One worker with sendfile, on Sepal's own files. */
export async function startNginx(dataDir, scratch) {
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${scratch}/nginx;`)
    .join(" ");
  writeFileSync(
    `${scratch}/nginx.conf`,
    `daemon off; worker_processes 1; ${process.getuid() === 0 ? `user ${userInfo().username};` : ""} pid ${scratch}/nginx.pid; events {}
    http { access_log off; log_not_found off; sendfile on; tcp_nopush on; keepalive_requests 100000000; ${temporary}
      server { listen 127.0.0.1:${port}; location ~ "^/(\\w{2})(\\w{62})$" { alias ${dataDir}/blobs/$1/$1$2; } location / { return 200; } } }`,
  );
  return start(port, "nginx", ["-e", "stderr", "-c", `${scratch}/nginx.conf`], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
}

const megabytes = (pid, file, field) =>
  Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/${file}`, "utf8"))[1]) / 1000;

export const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);

/** Proportional set size, which counts Postgres's shared memory once. Any decoders count too. */
export function memoryWithPostgres({ pid }, dataDir) {
  const postmaster = readFileSync(`${dataDir}/postgres/postmaster.pid`, "utf8").split("\n")[0];
  const pids = new Set([String(pid), postmaster].flatMap((parent) => [parent, ...childrenOf(parent)]));
  return [...pids].reduce((sum, each) => sum + megabytes(each, "smaps_rollup", "Pss"), 0);
}

export const residentMemory = ({ pid }) => megabytes(pid, "status", "VmRSS");
export const peakMemory = ({ pid }) => megabytes(pid, "status", "VmHWM");
