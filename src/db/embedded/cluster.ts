import { execFile, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { chown, mkdtemp, open, readFile, readlink, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { errorCode, errorMessage, SetupError, unlessMissing } from "../../base/errors.ts";
import { findBinaries, type RunAs } from "./binaries.ts";

export const SOCKET_NAME = ".s.PGSQL.5432";

const MAJOR_VERSION = "18";
const NOBODY_USER = { uid: 65_534, gid: 65_534 };
const STOP_LIMIT_MS = 30_000;
const ON_LINUX = process.platform === "linux";

/** No TCP port: the only way in is a socket inside the cluster's folder, which other users cannot enter. */
const CONFIGURATION = {
  listen_addresses: "",
  unix_socket_directories: ".",
  port: "5432",
  shared_buffers: "64MB",
  max_connections: "300",
  max_wal_size: "256MB",
  random_page_cost: "1.1",
  // As in `Catalogue.write`, for the prepared statements outside it.
  enable_seqscan: "off",
  jit: "off",
  io_method: "sync",
  log_checkpoints: "off",
  log_min_error_statement: "panic",
};

/** A folder of Postgres files, and the `postgres` process that serves it, whoever started that. */
export class Cluster {
  readonly dir: string;
  readonly logFile: string;

  constructor(dataDir: string) {
    this.dir = join(dataDir, "postgres");
    this.logFile = join(dataDir, "postgres.log");
  }

  /** Makes the cluster unless it exists. It is built aside, so a crash leaves no half of one. */
  async create(): Promise<void> {
    const version = (await unlessMissing(readFile(join(this.dir, "PG_VERSION"), "utf8")))?.trim();
    if (version === MAJOR_VERSION) return;
    if (version !== undefined) {
      throw new SetupError(
        `${this.dir} is from Postgres ${version}, and this Sepal has Postgres ${MAJOR_VERSION}.`,
      );
    }
    const runAs = await chooseUser(dirname(this.dir));
    const binaries = await findBinaries(dirname(this.dir), runAs);
    const draft = await mkdtemp(`${this.dir}-new-`);
    try {
      if (runAs) await chown(draft, runAs.uid, runAs.gid);
      const flags = ["-U", "sepal", "--auth=trust", "--encoding=UTF8", "--locale=C"];
      await promisify(execFile)(
        join(binaries, "initdb"),
        ["-D", pathWithin(draft), ...flags],
        inside(draft, runAs),
      );
      await rename(draft, this.dir);
    } catch (error) {
      await rm(draft, { recursive: true, force: true });
      if (await unlessMissing(stat(join(this.dir, "PG_VERSION")))) return; // Another process got there first.
      if (errorMessage(error).includes("look up effective user")) {
        throw new SetupError(
          "The embedded Postgres needs a user with a name. Run Sepal as one, or set DATABASE_URL.",
        );
      }
      throw new SetupError(`Cannot make a database in ${this.dir}: ${errorMessage(error)}`);
    }
  }

  /**
   * Starts Postgres unless it is running, and answers whether it had to. Postgres may not be ready yet, and may
   * lose a race with another start.
   */
  async start(): Promise<boolean> {
    if (await this.#runningPid()) return false;
    const runAs = await chooseUser(this.dir);
    const binaries = await findBinaries(dirname(this.dir), runAs);
    await this.#removeStaleLocks();
    const flags = Object.entries(CONFIGURATION).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    const log = await open(this.logFile, "a", 0o600);
    try {
      // Detached, so that Ctrl-C does not reach it while requests are still finishing.
      const child = spawn(join(binaries, "postgres"), ["-D", pathWithin(this.dir), ...flags], {
        ...inside(this.dir, runAs),
        detached: true,
        stdio: ["ignore", log.fd, log.fd],
      });
      await once(child, "spawn");
      child.unref();
      return true;
    } finally {
      await log.close();
    }
  }

  async stop(): Promise<void> {
    const pid = await this.#runningPid();
    if (!pid) return;
    process.kill(pid, "SIGINT");
    const deadline = Date.now() + STOP_LIMIT_MS;
    while ((await this.#runningPid()) === pid && Date.now() < deadline) await sleep(20);
  }

  /** Why Postgres last gave up, in its own words. */
  async lastFailure(): Promise<string | undefined> {
    const log = (await unlessMissing(readFile(this.logFile, "utf8"))) ?? "";
    return log.match(/(?<=(?:FATAL|PANIC): +)\S.*/g)?.at(-1);
  }

  async #recordedPid(): Promise<number | undefined> {
    const record = await unlessMissing(readFile(join(this.dir, "postmaster.pid"), "utf8"));
    return record === undefined ? undefined : Number.parseInt(record, 10) || 0;
  }

  async #runningPid(): Promise<number | undefined> {
    const pid = await this.#recordedPid();
    return pid && (await isPostgresIn(this.dir, pid)) ? pid : undefined;
  }

  /**
   * After a crash the recorded pid may belong to a zombie or a stranger, and Postgres would take that for
   * itself. It still refuses to start while any old process is attached to the cluster's shared memory.
   */
  async #removeStaleLocks(): Promise<void> {
    const pid = await this.#recordedPid();
    if (pid === undefined || (pid > 0 && (await isPostgresIn(this.dir, pid)))) return;
    await rm(join(this.dir, `${SOCKET_NAME}.lock`), { force: true });
    await rm(join(this.dir, "postmaster.pid"), { force: true });
  }
}

/** Postgres refuses to run as root, so root runs it as the folder's owner, or else as `nobody`. */
async function chooseUser(dir: string): Promise<RunAs> {
  if (process.getuid?.() !== 0) return undefined;
  const { uid, gid } = await stat(dir);
  return uid === 0 ? NOBODY_USER : { uid, gid };
}

function inside(dir: string, runAs: RunAs): Pick<SpawnOptions, "cwd" | "env" | "uid" | "gid"> {
  return { ...runAs, cwd: dir, env: { LC_ALL: "C", TZ: "UTC", PATH: "/usr/bin:/bin" } };
}

/** How a process started in `dir` can name it, even when it may not pass through the folders above. */
function pathWithin(dir: string): string {
  return ON_LINUX ? "/proc/self/cwd" : dir;
}

async function isPostgresIn(dir: string, pid: number): Promise<boolean> {
  try {
    if (!ON_LINUX) return process.kill(pid, 0);
    if (!/^\d+ \(postgres\) [^ZX]/.test(await readFile(`/proc/${pid}/stat`, "utf8"))) return false;
    return (await readlink(`/proc/${pid}/cwd`)) === (await realpath(dir));
  } catch (error) {
    // Root in a container may not see another user's working folder. For anyone else, it is not our process.
    return errorCode(error) === "EACCES" && process.getuid?.() === 0;
  }
}
