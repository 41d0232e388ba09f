import type { Reach } from "./facts.ts";
import type { Purpose } from "./image/optimise.ts";

/**
 * A recipe names the work that made a result from an original, so that the result can be given again. Raise this
 * whenever earlier results may be wrong: they stay at their URLs, but no new upload gets one.
 */
const EDITION = "@4";

export const RECIPES = {
  /** Another server's work, known from an import. */
  elsewhere: "elsewhere",
  /** A recording that plays on all devices. */
  remux: `remux${EDITION}`,
  /** One that plays on most. */
  interim: `interim${EDITION}`,
  /** One that is left to a transcode, or was made without ffmpeg to tell how it plays. */
  draft: `draft${EDITION}`,
  /** Its name is stored in catalogues, and so must stay. */
  hls: `piece${EDITION}`,
  transcode: `h264${EDITION}`,
  svg: `svg${EDITION}`,
  bitmap: `bitmap${EDITION}`,
  image: (purpose: Purpose | undefined, maxSide: number): string =>
    `${purpose ?? "image"}-${maxSide}${EDITION}`,
};

/** The recipe that a result is kept under. For a recording, that tells how widely it plays. */
export function recipeOf(planned: string, reach: Reach | undefined): string {
  if (planned !== RECIPES.remux || reach === "all") return planned;
  return reach === "most" ? RECIPES.interim : RECIPES.draft;
}

export function wantsTranscode(recipe: string): boolean {
  return recipe === RECIPES.interim || recipe === RECIPES.draft;
}

export function isCurrent(recipe: string): boolean {
  return recipe.endsWith(EDITION);
}

/** A recipe without its edition, which is also its name in the first edition. */
export function workOf(recipe: string): string {
  return recipe.split("@", 1)[0] as string;
}

export function isTranscode(recipe: string): boolean {
  return workOf(recipe) === workOf(RECIPES.transcode);
}

/**
 * Of the results of one original, oldest first, the one that its hash leads to. That is a transcode, which plays
 * everywhere, or else the oldest, with drafts last. Either gives way to the same thing made by today's recipes.
 */
export function leadingResult<T extends { recipe: string }>(results: T[]): T | undefined {
  const best = (some: T[]): T | undefined =>
    some.find(({ recipe }) => isTranscode(recipe)) ??
    some.find(({ recipe }) => workOf(recipe) !== workOf(RECIPES.draft)) ??
    some[0];
  const leader = best(results);
  const successors = results.filter(
    ({ recipe }) => isCurrent(recipe) && leader && kindOf(recipe) === kindOf(leader.recipe),
  );
  return best(successors) ?? leader;
}

function kindOf(recipe: string): string {
  const { remux, interim, draft, hls, transcode } = RECIPES;
  const isRecording = [remux, interim, draft, hls, transcode].map(workOf).includes(workOf(recipe));
  return isRecording ? "recording" : workOf(recipe);
}
