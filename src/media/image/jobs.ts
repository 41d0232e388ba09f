import { readFile, writeFile } from "node:fs/promises";
import type { Pdq } from "../../base/ids.ts";
import { formatBytes, MiB } from "../../base/units.ts";
import type { EncodedImage, JobFile, JobOutput, ProbeResult, Size } from "../facts.ts";
import { cannotClean } from "../refusals.ts";
import { decoding } from "./failure.ts";
import { SVG } from "./formats.ts";
import { type ImageOptions, optimise, refuseAnimatedAvif } from "./optimise.ts";
import { decodeOnce, hashPixels, preview, previewSize } from "./preview.ts";
import { resize } from "./resize.ts";
import { readImageHeader, withImage } from "./source.ts";
import type { Target } from "./variant.ts";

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
  return withImage(header, previewSize(header), async (image) =>
    preview(await decodeOnce(image), { width, height }),
  ).catch(() => ({
    facts: { width, height },
  }));
}

/** Browsers show what there is of a damaged image, so that is what counts here. */
export async function hashImage({ file }: { file: JobFile }): Promise<Pdq[]> {
  const header = await readImageHeader(file);
  const { width, height } = previewSize(header);
  return withImage(header, { width, height, failOn: "none" }, async (image) =>
    hashPixels((await decodeOnce(image))(), header),
  );
}

export async function optimiseImage({
  file,
  ...options
}: { file: JobFile } & ImageOptions): Promise<JobOutput> {
  refuseAnimatedAvif(file);
  const { image, ...probed } = await optimise(await readImageHeader(file), options);
  await writeFile(file.to, image.bytes);
  return { ...probed, type: image.type };
}

export async function renderVariant({
  file,
  target,
}: {
  file: JobFile;
  target: Target;
}): Promise<Omit<EncodedImage, "bytes">> {
  const { bytes, ...facts } = await resize(file, target);
  await writeFile(file.to, bytes);
  return facts;
}

/** The same drawing without its metadata. It is parsed as XML, and never rendered. */
export async function optimiseSvg({ file: { path, size, to } }: { file: JobFile }): Promise<JobOutput> {
  if (size > MAX_SVG_FILE)
    throw cannotClean(`The SVG is ${formatBytes(size)}, and the limit is ${formatBytes(MAX_SVG_FILE)}.`);
  const { cleanSvg } = await import("./svg/clean.ts");
  await writeFile(to, await decoding(async () => cleanSvg(await readFile(path))));
  return { facts: {}, type: SVG };
}
