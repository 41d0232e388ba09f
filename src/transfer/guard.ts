import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { type Address, type AddressRange, inRanges, parseAddress } from "../base/address.ts";
import type { DialGuard } from "../base/dialling.ts";
import { Refusal } from "../base/errors.ts";

const GLOBAL_UNICAST = ipaddr.parseCIDR("2000::/3");
/** How a host with only IPv6 reaches IPv4. The last 32 bits are the real destination. */
const NAT64 = ipaddr.parseCIDR("64:ff9b::/96");

/** Whether the server may connect to an address on a stranger's word: only if it is public, or the operator allows it. */
export function mayDial(text: string, allowed: readonly AddressRange[]): boolean {
  const address = parseAddress(text);
  return address !== undefined && (inRanges(address, allowed) || isPublic(address));
}

export type Resolver = (hostname: string) => Promise<LookupAddress[]>;

/** Lets a socket be dialled only where `mayDial` does. */
export function guardDialling(
  allowed: readonly AddressRange[],
  resolve: Resolver = (name) => lookup(name, { all: true }),
): DialGuard {
  const forbidden = (): Refusal => new Refusal("forbidden", "This server does not fetch from that address.");
  return {
    refusalOf: (host) => (isIP(host) !== 0 && !mayDial(host, allowed) ? forbidden() : undefined),
    lookup(hostname, options, done) {
      resolve(hostname).then(
        (found) => {
          const usable = found.filter(({ address }) => mayDial(address, allowed));
          const [first] = usable;
          if (!first) done(forbidden(), "");
          else done(null, options.all ? usable : first.address, first.family);
        },
        (error) => done(error, ""),
      );
    },
  };
}

function isPublic(address: Address): boolean {
  if (inRanges(address, [NAT64])) return isPublic(ipaddr.fromByteArray(address.toByteArray().slice(12)));
  return address.range() === "unicast" && (address.kind() === "ipv4" || inRanges(address, [GLOBAL_UNICAST]));
}
