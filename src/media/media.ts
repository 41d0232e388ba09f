import { Refusal } from "../base/errors.ts";
import { essence, isImageVideoOrAudio } from "../base/media-type.ts";
import type { Settings } from "../settings/schema.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import { cannotClean, type Findings } from "./facts.ts";
import { optimiseImage, type Purpose, refuseAnimatedAvif } from "./image/optimise.ts";
import { preview } from "./image/preview.ts";
import { isDecodableImage, readImageHeader, withImage } from "./image/source.ts";
import { MediaQueue } from "./queue.ts";
import { type Ffmpeg, hasPicture, within1080p } from "./recording/ffmpeg.ts";
import { findingsOf } from "./recording/poster.ts";
import {
  cleanRecording,
  inspectRecording,
  isReadableRecording,
  type Recording,
} from "./recording/recording.ts";
import { disguisedType } from "./type.ts";

/** Media with no place for a camera's metadata. SVG is among them, and is never rendered. */
const KEPT_AS_IT_IS = ["image/svg+xml", "image/bmp", "image/x-icon", "image/vnd.microsoft.icon"];

/** How long a plain upload waits for its turn to be previewed, before it goes without. */
const PROBE_PATIENCE_MS = 5000;

export const TRANSCODE_RECIPE = "h264";

/** A new file made from an upload. The caller disposes of it. */
export interface Optimised extends Findings {
  file: SpooledFile;
  type: string;
}

/** Looks at files and makes new ones from them, choosing the tool by type. */
export class Media {
  readonly queue = new MediaQueue();
  /** Apart from images, so that a video does not wait behind an album until its app gives up. */
  readonly #recordings = new MediaQueue();
  readonly #settings: Settings;
  readonly #spool: Spool;
  readonly #ffmpeg: Ffmpeg | undefined;

  constructor(settings: Settings, spool: Spool, ffmpeg: Ffmpeg | undefined) {
    this.#settings = settings;
    this.#spool = spool;
    this.#ffmpeg = ffmpeg;
  }

  /** Jobs running and waiting. */
  get depth(): number {
    return this.queue.depth + this.#recordings.depth;
  }

  get makesPosters(): boolean {
    return this.#ffmpeg !== undefined;
  }

  get transcodes(): boolean {
    return this.#settings.transcode && this.#ffmpeg !== undefined;
  }

  canProbe(type: string): boolean {
    return isDecodableImage(type) || isReadableRecording(type);
  }

  /** Finds out what it can, and never fails: a file that defeats it, or a busy queue, only yields less. */
  async probe(file: SpooledFile, type: string): Promise<Findings> {
    if (isReadableRecording(type)) {
      const job = async (): Promise<Findings> => this.#findings(file.path, await inspectRecording(file.path));
      return this.#recordings.run(job, PROBE_PATIENCE_MS).catch(() => ({ facts: {} }));
    }
    const header = await readImageHeader(file).catch(() => undefined);
    if (!header) return { facts: {} };
    const job = (): Promise<Findings> =>
      withImage(header, { spool: this.#spool }, (image) => preview(image, header));
    return this.queue
      .run(job, PROBE_PATIENCE_MS)
      .catch(() => ({ facts: { width: header.width, height: header.height } }));
  }

  /** Names the work that optimising a type means, so that its result can be reused. Without a name there is none. */
  recipe(type: string, purpose?: Purpose): string | undefined {
    if (!isImageVideoOrAudio(type) || KEPT_AS_IT_IS.includes(essence(type))) return undefined;
    return type.startsWith("image/") ? `${purpose ?? "image"}-${this.#settings.imageMaxSide}` : "remux";
  }

  /** Makes a copy that is safe to post, or refuses. */
  async optimise(file: SpooledFile, type: string, purpose?: Purpose): Promise<Optimised> {
    if (isReadableRecording(type))
      return this.#recordings.run(() => this.#makeRecording((to) => cleanRecording(file.path, to)));
    if (!isDecodableImage(type))
      throw cannotClean(`This server cannot remove the metadata from ${essence(type)}.`);
    refuseAnimatedAvif(file);
    const header = await readImageHeader(file);
    const goal = { maxSide: this.#settings.imageMaxSide, purpose };
    const { image, ...findings } = await this.queue.run(() => optimiseImage(header, goal, this.#spool));
    return { ...findings, file: await this.#spool.write([image.bytes]), type: image.type };
  }

  /** Whether transcoding is on, and this is a video that some browsers cannot play or that is over 1080p. */
  async needsTranscode(file: SpooledFile, type: string): Promise<boolean> {
    if (!this.transcodes || !isReadableRecording(type)) return false;
    const video = await this.#recordings.run(() => inspectRecording(file.path)).catch(() => undefined);
    return (
      video !== undefined &&
      hasPicture(video) &&
      (!video.playsEverywhere || within1080p(video.picture).width < video.picture.width)
    );
  }

  /** It may take hours, so it is for background jobs, and takes no place in a queue. */
  transcode(file: SpooledFile, watch: Parameters<Ffmpeg["transcode"]>[3]): Promise<Optimised> {
    return this.#makeRecording(async (to) => {
      const video = await inspectRecording(file.path);
      if (!this.#ffmpeg || !hasPicture(video)) throw new Error("there is no ffmpeg, or no picture");
      await this.#ffmpeg.transcode(file.path, to, video, watch);
      return inspectRecording(to);
    });
  }

  async #makeRecording(write: (to: string) => Promise<Recording>): Promise<Optimised> {
    const scratch = this.#spool.scratch();
    try {
      const recording = await write(scratch.path);
      const [file, findings] = await Promise.all([
        this.#spool.adopt(scratch),
        this.#findings(scratch.path, recording),
      ]);
      return { ...findings, file, type: recording.type ?? "video/mp4" };
    } catch (error) {
      await scratch[Symbol.asyncDispose]();
      throw error;
    }
  }

  #findings(path: string, recording: Recording): Promise<Findings> {
    return findingsOf(path, recording, this.#ffmpeg, this.#settings.imageMaxSide);
  }
}

export function requireMedia(type: string): void {
  if (isImageVideoOrAudio(type)) return;
  throw new Refusal(
    "wrong-type",
    `Only images, video and audio can be optimised, not ${essence(type)}. Use /upload.`,
  );
}

/** Media that is kept as it is has been through no decoder, so nothing else has checked its label. */
export async function requireGenuine(file: SpooledFile, type: string): Promise<void> {
  if (isImageVideoOrAudio(type) && (await disguisedType(file, type)))
    throw cannotClean(`The file is not really ${essence(type)}.`);
}
