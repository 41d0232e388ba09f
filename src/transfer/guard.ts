import ipaddr from "ipaddr.js";
import { type Address, type AddressRange, inRanges, parseAddress } from "../base/address.ts";

const GLOBAL_UNICAST = ipaddr.parseCIDR("2000::/3");
/** How a host with only IPv6 reaches IPv4. The last 32 bits are the real destination. */
const NAT64 = ipaddr.parseCIDR("64:ff9b::/96");

/** Whether the server may connect to an address on a stranger's word: only if it is public, or the operator allows it. */
export function mayDial(text: string, allowed: readonly AddressRange[]): boolean {
  const address = parseAddress(text);
  return address !== undefined && (inRanges(address, allowed) || isPublic(address));
}

function isPublic(address: Address): boolean {
  if (inRanges(address, [NAT64])) return isPublic(ipaddr.fromByteArray(address.toByteArray().slice(12)));
  return address.range() === "unicast" && (address.kind() === "ipv4" || inRanges(address, [GLOBAL_UNICAST]));
}
