import { constants, setPriority } from "node:os";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** Vitest starts with the largest files. These are small and slow, and would be left to run alone at the end. */
const SLOW = /\/(install|upgrade|embedded|workers)\.test\.ts$/;

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.sort((a, b) => SLOW.test(b.moduleId) - SLOW.test(a.moduleId));
  }
}

// Decoders run at the lowest priority. Were the tests above them, one test's work would starve another's.
setPriority(constants.priority.PRIORITY_LOW);

const shared = { setupFiles: ["test/support/seed.ts"], hookTimeout: 120_000 };

const system = {
  ...shared,
  maxWorkers: 3,
  sequence: { groupOrder: 1 },
  globalSetup: ["test/support/postgres-setup.ts", "test/support/s3-setup.ts"],
  testTimeout: 300_000,
  expect: { poll: { timeout: 30_000 } },
};
const LONG = "test/system/**/*.long.test.ts";

export default defineConfig({
  // Node 20 has no `using`.
  oxc: { target: "es2023" },
  test: {
    // No module holds a server's state, so files can share a process, and load the source once.
    isolate: false,
    sequence: { sequencer: SlowFirst },
    projects: [
      {
        extends: true,
        test: {
          ...shared,
          name: "main",
          // Tests spend much of their time waiting for a disk or a timer.
          maxWorkers: 3,
          // Fewer collections of short-lived objects.
          execArgv: ["--max-semi-space-size=64"],
          include: ["test/**/*.test.ts"],
          exclude: ["test/system/**"],
          globalSetup: ["test/support/postgres-setup.ts"],
          testTimeout: 60_000,
          expect: { poll: { timeout: 20_000 } },
        },
      },
      {
        extends: true,
        test: { ...system, name: "system", include: ["test/system/**/*.test.ts"], exclude: [LONG] },
      },
      { extends: true, test: { ...system, name: "long", include: [LONG] } },
    ],
  },
});
