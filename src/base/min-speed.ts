import { Refusal } from "./errors.ts";
import { formatBytes, KiB } from "./units.ts";

/** In two minutes that is 2 kbit/s: a tenth of what the poorest mobile network carries. */
const LEAST_BYTES = 30 * KiB;

/**
 * Passes a body on, and refuses it once it brings too little in a `stretch` of milliseconds. Only the time spent in
 * waiting for it counts, so a busy server never blames the sender. Complete silence has a limit of its own.
 */
export async function* atMinSpeed<T extends Uint8Array>(
  body: AsyncIterable<T>,
  stretch: number,
): AsyncIterable<T> {
  let [waited, bytes, askedAt] = [0, 0, performance.now()];
  for await (const chunk of body) {
    waited += performance.now() - askedAt;
    bytes += chunk.length;
    if (bytes >= LEAST_BYTES) [waited, bytes] = [0, 0];
    if (waited > stretch) {
      throw new Refusal(
        "too-slow",
        `The body came more slowly than the limit of ${formatBytes(LEAST_BYTES)} in ${stretch / 1000} s.`,
      );
    }
    yield chunk;
    askedAt = performance.now();
  }
}
