import type { Size } from "../facts.ts";
import { type ColourSpace, spaceByCodes } from "../image/colour/space.ts";

// What a video's numbers mean as colours, in ffmpeg's names.

/** With their numbers in ITU-T H.273. Browsers show any others as sRGB's, those of American television among them. */
const PRIMARIES = new Map(
  Object.entries({ bt470m: 4, bt470bg: 5, film: 8, bt2020: 9, smpte431: 11, smpte432: 12 }),
);
const TRANSFERS = new Map(
  Object.entries({ bt470m: 4, bt470bg: 5, linear: 8, "iec61966-2-1": 13, smpte2084: 16, "arib-std-b67": 18 }),
);
const HDR_TRANSFERS = ["smpte2084", "arib-std-b67"];
/** With the names that the `scale` filter has for them. */
const MATRICES = new Map(
  Object.entries({
    ...{ bt709: "bt709", fcc: "fcc", bt470bg: "bt601", smpte170m: "bt601", smpte240m: "smpte240m" },
    ...{ bt2020nc: "bt2020", bt2020c: "bt2020" },
  }),
);

/** HDR's reference white, 203 nits, gets half of the screen's light, as in Chromium. What is brighter shares the rest. */
const TONE_MAP = [
  ...["zscale=t=linear:npl=406", "format=gbrpf32le", "zscale=p=bt709"],
  ...["tonemap=mobius:param=0.5:desat=0:peak=2.5", "zscale=t=iec61966-2-1:m=bt709:r=tv"],
].join();

export interface Colours {
  matrix: string;
  primaries: string;
  transfer: string;
}

export const HD_COLOURS: Colours = { matrix: "bt709", primaries: "bt709", transfer: "bt709" };

/** What a picture's tags say, and in place of those that it lacks, what Chromium assumes. */
export function assumeColours(tags: Colours, codec: string, storedHeight: number): Colours {
  const isHd = storedHeight >= 720 && codec !== "vp9" && codec !== "av1";
  const usual = isHdr(tags)
    ? { matrix: "bt2020nc", primaries: "bt2020" }
    : { matrix: isHd ? "bt709" : "smpte170m", primaries: "bt709" };
  return {
    matrix: MATRICES.has(tags.matrix) ? tags.matrix : usual.matrix,
    primaries: PRIMARIES.has(tags.primaries) || tags.primaries === "bt709" ? tags.primaries : usual.primaries,
    transfer: TRANSFERS.has(tags.transfer) ? tags.transfer : "bt709",
  };
}

export function isHdr({ transfer }: Colours): boolean {
  return HDR_TRANSFERS.includes(transfer);
}

/** The space that a picture's red, green and blue are in, unless that is shown as sRGB. */
export function spaceOf({ primaries, transfer }: Colours): ColourSpace | undefined {
  return spaceByCodes(PRIMARIES.get(primaries) ?? 1, TRANSFERS.get(transfer) ?? 1);
}

/** The options of ffmpeg's `scale` filter by which it reads a picture rightly. */
export function readingOf({ matrix }: Colours): string {
  return `in_color_matrix=${MATRICES.get(matrix)}`;
}

/**
 * The end of a chain of filters that starts with `scale`, for a picture that is to be encoded. It is tagged in full, so that
 * no browser has to guess. HDR that is transparent, or cannot be tone-mapped, keeps its tags, which leaves that to the browser.
 */
export function forEncoding(colours: Colours, pixelFormat: string, canToneMap: boolean): string {
  const tags = tagsOf(colours);
  // It keeps its matrix, since changing that is slow.
  const scaled = `${readingOf(colours)}:out_color_matrix=${MATRICES.get(colours.matrix)}:out_range=tv`;
  return isHdr(colours) && canToneMap && pixelFormat === "yuv420p"
    ? `${scaled},format=yuv420p10le,${tags},${TONE_MAP},format=yuv420p`
    : `${scaled},format=${pixelFormat},${tags}`;
}

/** How the opening of an HDR video is drawn for its hash. Stored bans were made so, and another tone map is over 30 bits away. */
export function forBans(colours: Colours, { width, height }: Size, canToneMap: boolean): string | undefined {
  if (!isHdr(colours)) return undefined;
  const scale = `scale=${width}:${height}:${readingOf(colours)}:out_color_matrix=bt709`;
  const toneMap =
    "zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,tonemap=mobius,zscale=t=bt709:m=bt709:r=tv";
  return canToneMap
    ? `${scale}:out_range=tv,format=yuv444p10le,${tagsOf({ ...colours, matrix: "bt709" })},${toneMap}`
    : scale;
}

function tagsOf({ matrix, primaries, transfer }: Colours): string {
  return `setparams=colorspace=${matrix}:color_primaries=${primaries}:color_trc=${transfer}:range=tv`;
}
