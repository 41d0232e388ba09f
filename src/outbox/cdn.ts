import type { Sha256 } from "../base/ids.ts";
import type { PurgeEndpoint } from "../settings/cdn.ts";
import type { Call } from "./call.ts";

/** How a CDN tags what it keeps, and is told to drop it. */
interface Dialect {
  header(tags: Sha256[]): Record<string, string>;
  call(token: string, tags: Sha256[]): Omit<Call, "url">;
  tagsPerCall: number;
  /** What its smallest plan allows in the long run. Each allows bursts too, which are left for takedowns. */
  callsPerMinute: number;
}

export const CDNS: Record<PurgeEndpoint["cdn"], Dialect> = {
  cloudflare: {
    header: (tags) => ({ "Cache-Tag": tags.join(",") }),
    call: (token, tags) => ({ headers: { authorization: `Bearer ${token}` }, body: { tags } }),
    tagsPerCall: 100,
    callsPerMinute: 5,
  },
  fastly: {
    header: (tags) => ({ "Surrogate-Key": tags.join(" ") }),
    call: (token, tags) => ({ headers: { "fastly-key": token }, body: { surrogate_keys: tags } }),
    tagsPerCall: 256,
    callsPerMinute: 6,
  },
  // It keeps one tag for a reply. A call with none would purge the whole zone.
  bunny: {
    header: ([tag]) => ({ "CDN-Tag": tag as string }),
    call: (token, [tag]) => ({ headers: { accesskey: token }, body: { CacheTag: tag } }),
    tagsPerCall: 1,
    callsPerMinute: 300,
  },
};

export function purgeCall({ url, cdn }: PurgeEndpoint, token: string, tags: [Sha256, ...Sha256[]]): Call {
  return { url, ...CDNS[cdn].call(token, tags) };
}
