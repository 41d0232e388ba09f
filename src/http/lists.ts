import PQueue from "p-queue";
import { Refusal } from "../base/errors.ts";
import { MiB } from "../base/units.ts";
import type { Context } from "./context.ts";

const BUILT_AT_ONCE = 4;
/** Any reply may hold this much while its client reads it. */
const SMALL_REPLY = MiB;
const MAX_UNSENT = 64 * MiB;

/** Sends lists within a bound on memory. A page of a thousand files may have 48 KiB of its owner's words on each. */
export class Lists {
  readonly #building = new PQueue({ concurrency: BUILT_AT_ONCE });
  #unsent = 0;

  async send(c: Context, build: () => Promise<unknown>): Promise<Response> {
    const { outgoing } = c.env;
    const text = await this.#building.add(async () => (outgoing.closed ? "" : JSON.stringify(await build())));
    const size = Buffer.byteLength(text);
    if (size > MAX_UNSENT)
      throw new Refusal("too-large", "That page of the list is too large. Ask for fewer files.");
    if (size > SMALL_REPLY && !outgoing.closed) {
      if (this.#unsent + size > MAX_UNSENT)
        throw new Refusal("unavailable", "The server is busy with other long lists. Ask for fewer files.");
      this.#unsent += size;
      outgoing.once("close", () => {
        this.#unsent -= size;
      });
    }
    return c.body(text, 200, { "Content-Type": "application/json", "Cache-Control": "no-store" });
  }
}
