import { verifySchnorr } from "tiny-secp256k1";

/** In hex, each of its proper length. */
export type Signed = Record<"id" | "pubkey" | "sig", string>;

/** A thread loads this file too, so it imports nothing else. */
export function hasRightSignature({ id, pubkey, sig }: Signed): boolean {
  try {
    return verifySchnorr(Buffer.from(id, "hex"), Buffer.from(pubkey, "hex"), Buffer.from(sig, "hex"));
  } catch {
    return false; // The key is no point on the curve, or the signature is out of range.
  }
}
