import { Refusal } from "../../base/errors.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import type { Core } from "../../core.ts";
import type { Handler } from "../common/context.ts";
import { UNCACHED } from "../common/context.ts";

/** 200 while the process lives. */
export const health: Handler = (c) => c.json({ status: "ok" }, 200, UNCACHED);

/** 200 when database and store both answer, and the disk is not full. */
export function ready({ catalogue, disk, store }: Core): Handler {
  const checks = new SingleFlight<string[]>();

  async function findDown(): Promise<string[]> {
    const [database, id] = await Promise.allSettled([catalogue.check(), store.readId()]);
    const storeAnswers = id.status === "fulfilled" && id.value !== undefined;
    return [...(database.status === "fulfilled" ? [] : ["database"]), ...(storeAnswers ? [] : ["store"])];
  }

  return async (c) => {
    const down = await checks.run("ready", findDown);
    if (down.length > 0) throw new Refusal("unavailable", `Not answering: ${down.join(", ")}.`);
    if (await disk.isFull()) throw new Refusal("unavailable", "The disk is full.");
    return c.json({ status: "ok" }, 200, UNCACHED);
  };
}
