import { execFileSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

const SCRIPT = join(import.meta.dirname, "s3-server.sh");
/** Below the range that the system hands out, so that no other test's socket can be holding it. */
const PORT = 20_000 + (process.pid % 4000) * 2;

/** One real S3 server for the whole run. */
export default async function setup(project) {
  const dir = await mkdtemp(join(tmpdir(), "sepal-s3-"));
  project.provide("s3", JSON.parse(execFileSync(SCRIPT, ["start", dir, String(PORT)], { encoding: "utf8" })));
  return async () => {
    execFileSync(SCRIPT, ["stop", dir]);
    await rm(dir, { recursive: true });
  };
}
