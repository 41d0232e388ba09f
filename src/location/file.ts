import { openAsBlob } from "node:fs";
import { holdsLocation } from "./location.ts";
import { sourceOfBlob } from "./source.ts";

export async function fileHoldsLocation(path: string): Promise<boolean> {
  return holdsLocation(sourceOfBlob(await openAsBlob(path)));
}
