import { Refusal } from "../../base/errors.ts";
import { SingleFlight } from "../../base/single-flight.ts";
import { MiB } from "../../base/units.ts";
import type { Core } from "../../core.ts";
import type { Handler } from "../common/context.ts";
import { UNCACHED } from "../common/context.ts";

/** 200 while the process lives. */
export const health: Handler = (c) => c.json({ status: "ok" }, 200, UNCACHED);

/** 200 while reads work: database and store answer, and the disk is not full. The body says if uploads have no room. */
export function ready(core: Core): Handler {
  const checks = new SingleFlight<string | undefined>();
  return async (c) => {
    const lack = await checks.run("ready", () => check(core));
    const body = lack
      ? { status: "ok", uploads: "no-room", message: `Uploads are refused: ${lack}.` }
      : { status: "ok" };
    return c.json(body, 200, UNCACHED);
  };
}

/** Refuses if reads would fail. It gives the reason why uploads have no room, if they have none. */
async function check({ admission, catalogue, disk, store }: Core): Promise<string | undefined> {
  const [database, id] = await Promise.allSettled([catalogue.check(), store.readId()]);
  const storeAnswers = id.status === "fulfilled" && id.value !== undefined;
  const down = [...(database.status === "fulfilled" ? [] : ["database"]), ...(storeAnswers ? [] : ["store"])];
  if (down.length > 0) throw new Refusal("unavailable", `Not answering: ${down.join(", ")}.`);
  if (await disk.isFull()) throw new Refusal("unavailable", "The disk is full.");
  if ((await disk.room()) < MiB) return "the disk has no more free than SEPAL_MIN_FREE_DISK";
  return (await admission.isAtTotalSize())
    ? "the server holds as much as SEPAL_MAX_TOTAL_SIZE allows"
    : undefined;
}
