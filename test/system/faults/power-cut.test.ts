// A long run: FAULT_CUTS=30 npm run test:system -- power-cut
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { alice } from "../../support/person.ts";
import { childrenOf, postgresPid, requireProgram } from "../../support/process.ts";
import { filesIn, scratchDir, sha256 } from "../../support/scratch.ts";
import { storedOnDisk } from "../../support/sepal.ts";
import { audit, SEED, underLoad, violationsOf } from "./audit.ts";
import { areReady, supervisedNode } from "./cluster.ts";
import { Resumer } from "./others.ts";
import { Actor, FILES, Owner, seeded } from "./owner.ts";

const CUTS = Number(process.env.FAULT_CUTS ?? 2);

/** EXT4_IOC_SHUTDOWN with EXT4_GOING_FLAGS_NOLOGFLUSH, which drops whatever has not been flushed. Node has no ioctl. */
const SHUT_DOWN =
  'open(my $disk, "<", $ARGV[0]) or die $!; ioctl($disk, 0x8004587d, my $flags = pack("L", 2)) or die $!';

/** Uploads files that nobody has, and keeps them. */
class Keeper extends Actor {
  owns = new Map();

  async step([node]) {
    const bytes = randomBytes(20_000);
    await this.answer(this.upload(node, bytes), 201);
    this.owns.set(sha256(bytes), true);
    this.count("kept");
  }
}

/** One node with its embedded Postgres, both on an ext4 of their own. */
async function startMachine(without) {
  const dir = await scratchDir();
  execFileSync("chmod", ["755", dir]);
  const [image, disk, dataDir] = ["image", "disk", "disk/data"].map((name) => join(dir, name));
  mkdirSync(disk);
  execFileSync(requireProgram("mkfs.ext4", "e2fsprogs"), ["-q", image, "2G"], { stdio: "ignore" });
  const mount = () => execFileSync("mount", ["-o", "loop", image, disk]);
  mount();
  onTestFinished(() => void execFileSync("umount", ["--lazy", disk]));

  let power = Promise.resolve();
  const killPostgres = (pid) => {
    for (const each of [pid, ...childrenOf(pid)])
      execFileSync("sh", ["-c", 'kill -9 "$0" 2>&1 || true', String(each)]);
  };
  onTestFinished(() => killPostgres(postgresPid(dataDir)));
  const node = supervisedNode({ options: { dataDir, cacheSize: 0 }, without }, () => power);
  const sql = postgres({ host: join(dataDir, "postgres"), username: "sepal", database: "postgres" });
  onTestFinished(() => sql.end());

  async function cut() {
    const pid = postgresPid(dataDir);
    // It would see the disk fail, which a machine without power does not.
    node.child.kill("SIGSTOP");
    execFileSync("perl", ["-e", SHUT_DOWN, disk]);
    node.child.kill("SIGKILL");
    killPostgres(pid);
    await expect.poll(() => execFileSync("umount", [disk], { stdio: "ignore" }) ?? "free").toBe("free");
    // Another test's mount namespace may still hold the dead file system, which the same image would bring back.
    execFileSync("cp", ["--sparse=always", image, `${image}.after`]);
    renameSync(`${image}.after`, image);
    mount();
  }
  return {
    nodes: [node],
    sql,
    isReady: () => areReady([node]),
    stored: () => storedOnDisk(dataDir),
    leftovers: () => filesIn(join(dataDir, "spool")),
    cutPower: () => {
      power = cut();
      return power;
    },
  };
}

async function cutUnderLoad(machine, cuts) {
  const [keeper, random] = [new Keeper(), seeded(SEED)];
  const actors = [keeper, new Owner(FILES), new Owner(FILES), new Resumer(), new Resumer()];
  const figures = await underLoad(machine, actors, async () => {
    for (let cut = 0; cut < cuts; cut++) {
      const before = keeper.owns.size;
      await expect.poll(() => keeper.owns.size).toBeGreaterThan(before + 5);
      await sleep(random(500));
      await machine.cutPower();
      await expect.poll(machine.isReady).toBe(true);
    }
    return { cuts };
  });
  return { actors, keeper, figures };
}

test("a power cut loses nothing that was acknowledged", { timeout: 120_000 + CUTS * 30_000 }, async () => {
  const machine = await startMachine();
  const { actors, figures } = await cutUnderLoad(machine, CUTS);
  console.info(JSON.stringify(figures));
  await audit(machine, actors);
});

test("a power cut shows the loss when the flush of a blob is taken out", async () => {
  const machine = await startMachine("the flush");
  const { keeper } = await cutUnderLoad(machine, 1);
  for (const hash of keeper.owns.keys())
    await keeper.answer(fetch(`${machine.nodes[0].url}/${hash}`), 200).catch(() => {});
  expect(violationsOf([keeper]).join()).toContain("cannot be read");
});

test.each([
  ["keeps a part that was acknowledged", undefined, 200],
  ["shows the loss when the flush of a part is taken out", "the flush", 409],
])("a power cut %s", async (_, without, status) => {
  const machine = await startMachine(without);
  const [node, file] = [machine.nodes[0], randomBytes(20_000)];
  await expect.poll(machine.isReady).toBe(true);
  expect((await alice.part(node, file, 0, 10_000)).status).toBe(204);
  await machine.cutPower();
  await expect.poll(machine.isReady).toBe(true);
  expect((await alice.part(node, file, 10_000)).status).toBe(status);
});
