import { fileHoldsLocation } from "../location/file.ts";
import { cannotClean } from "./refusals.ts";

/** Pixels, packets and colour profiles are copied unread, and a damaged file may have its tags among them. */
export async function requireNoLocation(cleaned: string): Promise<void> {
  if (await fileHoldsLocation(cleaned))
    throw cannotClean("The file holds a position that this server cannot remove.");
}
