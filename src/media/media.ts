import { Refusal } from "../base/errors.ts";
import { essence, isImageVideoOrAudio } from "../base/media-type.ts";
import type { Timings } from "../base/timings.ts";
import type { Settings } from "../settings/schema.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import type { Optimised, ProbeResult, Size } from "./facts.ts";
import { detectHls } from "./hls/hls.ts";
import { optimiseImage, type Purpose, refuseAnimatedAvif } from "./image/optimise.ts";
import { preview } from "./image/preview.ts";
import { isDecodableImage, readImageHeader, withImage } from "./image/source.ts";
import { cleanSvgFile, SVG } from "./image/svg/svg.ts";
import { MediaQueue } from "./queue.ts";
import { RECIPES } from "./recipes.ts";
import { type TranscodeOptions, wantsTranscode } from "./recording/convert/transcode.ts";
import type { Ffmpeg } from "./recording/ffmpeg.ts";
import { isReadableRecording, isRecording } from "./recording/recording.ts";
import { Recordings } from "./recording/recordings.ts";
import { cannotClean, PUBLISH_AS_IT_IS } from "./refusals.ts";
import { disguisedType } from "./type.ts";

/** Media with no place for a camera's metadata. */
const KEPT_AS_IT_IS = ["image/bmp", "image/x-icon", "image/vnd.microsoft.icon"];

/** How long a plain upload waits for its turn to be previewed, before it goes without. */
const MAX_PROBE_WAIT_MS = 5000;

interface Parts {
  settings: Settings;
  timings: Timings;
  spool: Spool;
  ffmpeg: Ffmpeg | undefined;
}

/** What the sender of a file wants of its copy. */
export interface OptimiseOptions {
  purpose?: Purpose;
  /** Whether a playlist may name the file, so that whatever has a form of HLS must keep it. */
  mayBeHls?: boolean;
  /** Whether the sender can be told that a better copy will follow. */
  mayDelay?: boolean;
}

/** The work that optimising one file means. */
export interface Plan {
  type: string;
  recipe: string;
  purpose: Purpose | undefined;
  /** Whether a transcode is to follow the copy, and take its place. */
  needsTranscode: boolean;
  /** When it was made, by `performance.now()`. The sender has been waiting since. */
  madeAt: number;
}

/** Looks at files and makes new ones from them, choosing the tool by type. */
export class Media {
  readonly queue = new MediaQueue();
  readonly #recordings: Recordings;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    const { settings, timings } = parts;
    this.#parts = parts;
    this.#recordings = new Recordings({
      ...parts,
      posterSide: settings.imageMaxSide,
      conversionLimit: timings.conversion,
    });
  }

  /** Jobs running and waiting. */
  get depth(): number {
    return this.queue.depth + this.#recordings.queue.depth;
  }

  get hasFfmpeg(): boolean {
    return this.#parts.ffmpeg !== undefined;
  }

  get transcodes(): boolean {
    return this.#parts.settings.transcode && this.hasFfmpeg;
  }

  canProbe(type: string): boolean {
    return isDecodableImage(type) || isReadableRecording(type);
  }

  /** Whether probing a blob again could give a preview that was missed. */
  lacksPreviews(type: string, { thumb, poster }: Record<"thumb" | "poster", unknown>): boolean {
    if (isDecodableImage(type)) return !thumb;
    return this.hasFfmpeg && isReadableRecording(type) && type.startsWith("video/") && !(thumb && poster);
  }

  /** Finds out what it can, and never fails: a file that defeats it, or a busy queue, only yields less. */
  async probe(file: SpooledFile, type: string): Promise<ProbeResult> {
    if (isReadableRecording(type))
      return this.#recordings.probe(file, MAX_PROBE_WAIT_MS).catch(() => ({ facts: {} }));
    const header = await readImageHeader(file).catch(() => undefined);
    if (!header) return { facts: {} };
    const job = (): Promise<ProbeResult> => withImage(header, this.#parts, (image) => preview(image, header));
    return this.queue
      .run(job, MAX_PROBE_WAIT_MS)
      .catch(() => ({ facts: { width: header.width, height: header.height } }));
  }

  /** An image's size, from its header alone. */
  async dimensionsOf(file: SpooledFile, type: string): Promise<Size | undefined> {
    const header = isDecodableImage(type) ? await readImageHeader(file).catch(() => undefined) : undefined;
    return header && { width: header.width, height: header.height };
  }

  /** Decides all that will be done with a file. One that is kept as it is has no plan, and is refused if its type is false. */
  async plan(file: SpooledFile, type: string, options: OptimiseOptions): Promise<Plan | undefined> {
    const madeAt = performance.now();
    const recipe = await this.#recipeFor(file, type, options);
    if (recipe === undefined) {
      await requireGenuine(file, type);
      return undefined;
    }
    // An HLS file has a recipe of its own, and must stay as it is.
    const mayTranscode = options.mayDelay === true && recipe === RECIPES.remux;
    const needsTranscode = mayTranscode && (await this.#needsTranscode(file, type));
    return { type, recipe, purpose: options.purpose, needsTranscode, madeAt };
  }

  /** Makes a copy that is safe to post, or refuses. */
  async optimise(file: SpooledFile, { type, recipe, purpose, madeAt }: Plan): Promise<Optimised> {
    const { settings, spool } = this.#parts;
    if (isRecording(type)) {
      const hlsType = recipe === RECIPES.hls ? type : undefined;
      return this.#recordings.clean(file, { receivedAt: madeAt, hlsType });
    }
    if (recipe === RECIPES.svg)
      return {
        facts: {},
        file: await spool.write([await this.queue.run(() => cleanSvgFile(file))]),
        type: SVG,
      };
    if (!isDecodableImage(type))
      throw cannotClean(`This server cannot remove the metadata from ${essence(type)}.`);
    refuseAnimatedAvif(file);
    const header = await readImageHeader(file);
    const options = { maxSide: settings.imageMaxSide, purpose };
    const { image, ...probed } = await this.queue.run(() => optimiseImage(header, options, spool));
    return { ...probed, file: await spool.write([image.bytes]), type: image.type };
  }

  transcode(file: SpooledFile, options: TranscodeOptions): Promise<Optimised> {
    return this.#recordings.transcode(file, options);
  }

  /** Whether transcoding is on, and a video would be the better for it. */
  async #needsTranscode(file: SpooledFile, type: string): Promise<boolean> {
    if (!this.transcodes || !isReadableRecording(type)) return false;
    return this.#recordings.inspect(file).then(wantsTranscode, () => false);
  }

  async #recipeFor(
    file: SpooledFile,
    type: string,
    { purpose, mayBeHls }: OptimiseOptions,
  ): Promise<string | undefined> {
    if (isRecording(type)) {
      const hls = await detectHls(file);
      return hls && (mayBeHls || !hls.playsAlone) ? RECIPES.hls : RECIPES.remux;
    }
    if (essence(type) === SVG) return RECIPES.svg;
    if (!type.startsWith("image/") || KEPT_AS_IT_IS.includes(essence(type))) return undefined;
    return RECIPES.image(purpose, this.#parts.settings.imageMaxSide);
  }
}

export function requireMedia(type: string): void {
  if (isImageVideoOrAudio(type) || isRecording(type)) return;
  throw new Refusal(
    "wrong-type",
    `Only images, video and audio can be optimised, not ${essence(type)}. ${PUBLISH_AS_IT_IS}`,
  );
}

/** Media that is kept as it is has been through no decoder, so nothing else has checked its label. */
async function requireGenuine(file: SpooledFile, type: string): Promise<void> {
  if (isImageVideoOrAudio(type) && (await disguisedType(file, type)))
    throw cannotClean(`The file is not really ${essence(type)}.`);
}
