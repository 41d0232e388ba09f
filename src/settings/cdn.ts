import { endpointUrl, expected, type Parser } from "./values.ts";

export interface PurgeEndpoint {
  url: string;
  cdn: "cloudflare" | "fastly" | "bunny";
}

/** A near miss could purge everything, as Fastly's `purge_all` does. */
const KNOWN: [host: RegExp, path: RegExp, cdn: PurgeEndpoint["cdn"], example: string][] = [
  [
    /^api\.cloudflare\.com$/,
    /^\/client\/v4\/zones\/\w+\/purge_cache$/,
    "cloudflare",
    "api.cloudflare.com/client/v4/zones/ID/purge_cache",
  ],
  [/^api\.fastly\.com$/, /^\/service\/\w+\/purge$/, "fastly", "api.fastly.com/service/ID/purge"],
  [
    /^(api\.bunny\.net|bunnycdn\.com)$/,
    /^(\/api)?\/pullzone\/\d+\/purgeCache$/i,
    "bunny",
    "api.bunny.net/pullzone/ID/purgeCache",
  ],
];

/** The host tells the CDN. Any other is spoken to as Cloudflare is. */
export const purgeEndpoint: Parser<PurgeEndpoint> = (value) => {
  const url = new URL(endpointUrl(value));
  const [, path, cdn = "cloudflare", example] = KNOWN.find(([host]) => host.test(url.hostname)) ?? [];
  if (path) url.pathname = url.pathname.replace(/\/$/, "");
  if (path && !path.test(url.pathname)) expected(`a URL such as https://${example}`);
  return { url: url.href, cdn };
};

export const apiToken: Parser<string> = (value) =>
  /^(?:Bearer\s+)?([!-~]+)$/i.exec(value)?.[1] ?? expected("the token alone, with no spaces or accents");
