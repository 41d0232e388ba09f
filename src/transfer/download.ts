import { Refusal } from "../base/errors.ts";
import type { Fetched, Fetcher } from "./fetcher.ts";

export type Origins = Pick<Fetcher, "fetch">;

/**
 * Has `take` read a URL's body and check its hash. Some servers say "gzip" of a file that is itself a .gz, so a body
 * that was decoded and then refused is fetched once more, as it is sent.
 */
export async function download<T>(
  origins: Origins,
  url: string,
  signal: AbortSignal | undefined,
  take: (reply: Fetched) => Promise<T>,
): Promise<T> {
  using decoded = await origins.fetch(url, { signal });
  try {
    return await take(decoded);
  } catch (error) {
    if (!decoded.isDecoded || !(error instanceof Refusal)) throw error;
    decoded[Symbol.dispose]();
    try {
      using asSent = await origins.fetch(url, { signal, keepsEncoding: true });
      return await take(asSent);
    } catch {
      throw error;
    }
  }
}
