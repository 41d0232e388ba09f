/** x and y of red, green, blue and white. */
export type Chromaticities = number[];

/** How stored values, from 0 to 1, become light on an ordinary screen, from 0 to 1. */
type Curve = (value: number) => number;

export interface ColourSpace {
  chromaticities: Chromaticities;
  curve: Curve;
}

const D65 = [0.3127, 0.329];
const ILLUMINANT_C = [0.31, 0.316];
const P3 = [0.68, 0.32, 0.265, 0.69, 0.15, 0.06];
const SMPTE_170 = [0.63, 0.34, 0.31, 0.595, 0.155, 0.07, ...D65];
const SRGB_CHROMATICITIES = [0.64, 0.33, 0.3, 0.6, 0.15, 0.06, ...D65];

/** By their numbers in ITU-T H.273. Those that are missing are sRGB's, or unspecified. */
const PRIMARIES = new Map<number, Chromaticities>([
  [4, [0.67, 0.33, 0.21, 0.71, 0.14, 0.08, ...ILLUMINANT_C]],
  [5, [0.64, 0.33, 0.29, 0.6, 0.15, 0.06, ...D65]],
  [6, SMPTE_170],
  [7, SMPTE_170],
  [8, [0.681, 0.319, 0.243, 0.692, 0.145, 0.049, ...ILLUMINANT_C]],
  [9, [0.708, 0.292, 0.17, 0.797, 0.131, 0.046, ...D65]],
  [11, [...P3, 0.314, 0.351]],
  [12, [...P3, ...D65]],
  [22, [0.63, 0.34, 0.295, 0.605, 0.155, 0.077, ...D65]],
]);

/** By their numbers in H.273 too. Browsers show television's curves as sRGB's, so those are missing. */
const CURVES = new Map<number, Curve>([
  [4, power(2.2)],
  [5, power(2.8)],
  [8, power(1)],
  [16, (value) => toneMap(pqNits(value) / 203)],
  // The reference white is at 75%, and a display of 1,000 nits applies a gamma of 1.2.
  [18, (value) => toneMap((hlgLight(value) / hlgLight(0.75)) ** 1.2)],
  [17, power(2.6)],
]);

/** HDR's reference white gets this share of an ordinary screen's light, as in Chromium. */
const WHITE = 0.5;
/** How far above that the curve would level off. It reaches the screen's own white at 1,400 nits. */
const HEADROOM = 0.6;

/** The space that H.273's two numbers name, unless that is shown as sRGB. */
export function spaceByCodes(primaries: number, transfer: number): ColourSpace | undefined {
  const [chromaticities, curve] = [PRIMARIES.get(primaries), CURVES.get(transfer)];
  if (!chromaticities && !curve) return undefined;
  return { chromaticities: chromaticities ?? SRGB_CHROMATICITIES, curve: curve ?? srgbCurve };
}

/** The space of a PNG's `gAMA` and `cHRM`, unless it is near enough to sRGB, which most programs mean by them. */
export function spaceByGamma(gamma: number, chromaticities = SRGB_CHROMATICITIES): ColourSpace | undefined {
  const isUsual = Math.abs(gamma * 2.2 - 1) < 0.05;
  const isSrgb = chromaticities.every((value, i) => Math.abs(value - (SRGB_CHROMATICITIES[i] ?? 0)) < 0.005);
  if (!(gamma > 0) || (isUsual && isSrgb)) return undefined;
  return { chromaticities, curve: isUsual ? srgbCurve : power(1 / gamma) };
}

function power(exponent: number): Curve {
  return (value) => value ** exponent;
}

function srgbCurve(value: number): number {
  return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
}

/** SMPTE ST 2084. */
function pqNits(value: number): number {
  const root = value ** (32 / 2523);
  return 10_000 * (Math.max(root - 107 / 128, 0) / (2413 / 128 - (2392 / 128) * root)) ** (8192 / 1305);
}

/** ITU-R BT.2100. */
function hlgLight(value: number): number {
  return value <= 0.5
    ? value ** 2 / 3
    : (Math.exp((value - 0.559_910_73) / 0.178_832_77) + 0.284_668_92) / 12;
}

/** Squeezes all that is brighter than the reference white into the rest of the range, so that highlights keep their detail. */
function toneMap(light: number): number {
  const excess = WHITE * (light - 1);
  return excess <= 0 ? WHITE * light : Math.min(1, WHITE + (HEADROOM * excess) / (excess + HEADROOM));
}
