import { Refusal } from "../../base/errors.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { mayHoldLocation } from "../../location/location.ts";
import type { LocationSearch } from "../../location/search.ts";
import type { Settings } from "../../settings/schema.ts";
import type { SpooledFile } from "../../store/spool.ts";
import { findLive } from "../read/lookup.ts";

export interface LocationDependencies {
  catalogue: Catalogue;
  /** Missing where the server refuses no position. */
  locationSearch: LocationSearch | undefined;
  settings: Settings;
}

/** Applies `SEPAL_REFUSE_LOCATION` to a file that is about to be published exactly as it is. */
export async function checkLocation(
  { catalogue, locationSearch, settings }: LocationDependencies,
  file: SpooledFile,
  { type, keepLocation }: { type: string; keepLocation: boolean | undefined },
): Promise<void> {
  const isLenient = settings.refuseLocation === "uploads";
  if (!locationSearch || !mayHoldLocation(type) || (isLenient && keepLocation)) return;
  if (!(await locationSearch.holdsLocation(file.path))) return;
  // Its position is public here already.
  if (isLenient && (await findLive(catalogue.db, file.sha256))) return;
  throw new Refusal("holds-location", "This file holds the place where it was taken.");
}
