import { npubEncode } from "nostr-tools/nip19";

export function formatDate(unixTime: number): string {
  return new Date(unixTime * 1000).toLocaleDateString(undefined, {
    day: "numeric",
    month: "short",
    year: "numeric",
  });
}

export function formatMoment(unixTime: number): string {
  return new Date(unixTime * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function shortKey(pubkey: string): string {
  if (/^0+$/.test(pubkey)) return "nobody";
  const npub = npubEncode(pubkey);
  return `${npub.slice(0, 9)}…${npub.slice(-4)}`;
}
