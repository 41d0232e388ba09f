import { formatCount } from "../../base/units.ts";
import { cannotClean } from "../refusals.ts";

/** The largest PNG that is taken has a third as many. Each costs time and memory, however small it is. */
const MAX_BLOCKS = 100_000;

/** Gives a function to call for each block of an image, which refuses once there are too many. */
export function blockCounter(): () => void {
  let count = 0;
  return () => {
    if (++count > MAX_BLOCKS)
      throw cannotClean(`The image is made of more than the limit of ${formatCount(MAX_BLOCKS, "block")}.`);
  };
}
