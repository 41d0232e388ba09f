import { readFile, writeFile } from "node:fs/promises";
import type { Pdq } from "../../base/ids.ts";
import { MiB } from "../../base/units.ts";
import { essence } from "../../protocol/media-type.ts";
import type { EncodedImage, JobFile, JobOutput, ProbeResult, Size } from "../facts.ts";
import { requireNoLocation } from "../last-check.ts";
import { decoding } from "./failure.ts";
import { MAX_IMAGE_FILE, SVG } from "./formats.ts";
import { type ImageOptions, optimise, previewOf, refuseAnimatedAvif } from "./optimise.ts";
import { decodeOnce } from "./pixels.ts";
import { hashPixels, previewSize } from "./preview.ts";
import { keepingGainMap, reencode, resize } from "./resize.ts";
import { readImageHeader, requireImageWithin, withImage } from "./source.ts";
import { stripImage } from "./strip/strip.ts";
import type { Resized } from "./variant.ts";

// What a decoder does with images. Only its own process loads this file.

const MAX_SVG_FILE = 24 * MiB;

export async function measureImage({ file }: { file: JobFile }): Promise<Size> {
  const { width, height } = await readImageHeader(file);
  return { width, height };
}

/** An image whose header is valid still has its size, even if its pixels do not decode. */
export async function previewImage({ file }: { file: JobFile }): Promise<ProbeResult> {
  const header = await readImageHeader(file);
  const { width, height } = header;
  return previewOf(header).catch(() => ({ facts: { width, height } }));
}

/** Browsers show what there is of a damaged image, so that is what counts here. */
export async function hashImage({ file }: { file: JobFile }): Promise<Pdq[]> {
  const header = await readImageHeader(file);
  const { width, height } = previewSize(header);
  return withImage(header, { width, height, failOn: "none" }, async (image) =>
    hashPixels(await decodeOnce(image), header),
  );
}

export async function optimiseImage({
  file,
  ...options
}: { file: JobFile } & ImageOptions): Promise<JobOutput> {
  refuseAnimatedAvif(file);
  const { image, ...probed } = await optimise(await readImageHeader(file), options);
  await writeResult(file, image.bytes);
  return { ...probed, type: image.type };
}

export async function resizeImage({ file, target }: { file: JobFile; target: Resized }): Promise<JobOutput> {
  return writeImage(file, await resize(file, target));
}

/** The same picture without its metadata. Where its format allows, every pixel stays. */
export async function stripMetadata({ file, type }: { file: JobFile; type: string }): Promise<JobOutput> {
  const isSvg = essence(type) === SVG;
  requireImageWithin(isSvg ? MAX_SVG_FILE : MAX_IMAGE_FILE, file.size, isSvg ? "SVG" : "image");
  const bright = essence(type) === "image/jpeg" ? await keepingGainMap(file) : undefined;
  if (bright) return writeImage(file, bright);
  // An SVG is parsed as XML, and never rendered.
  const strip = isSvg ? (await import("./svg/clean.ts")).cleanSvg : stripImage;
  const stripped = await decoding(async () => strip(await readFile(file.path)));
  if (!stripped) return writeImage(file, await reencode(file));
  await writeResult(file, stripped);
  return { facts: {}, type: essence(type) };
}

async function writeImage(file: JobFile, { bytes, type, width, height }: EncodedImage): Promise<JobOutput> {
  await writeResult(file, bytes);
  return { facts: { width, height }, type };
}

async function writeResult({ to }: JobFile, bytes: Buffer): Promise<void> {
  await writeFile(to, bytes);
  await requireNoLocation(to);
}
