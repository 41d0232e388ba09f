import { deadline } from "../base/abort.ts";
import { type Address, subscriberOf } from "../base/address.ts";
import { isRefusal, Refusal } from "../base/errors.ts";
import type { Pdq } from "../base/ids.ts";
import type { Timings } from "../base/timings.ts";
import { essence, isImageVideoOrAudio } from "../protocol/media-type.ts";
import type { Settings } from "../settings/schema.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import { Decoders, type JobOptions } from "./decoders.ts";
import type { Optimised, ProbeResult, Size } from "./facts.ts";
import { detectHls } from "./hls/hls.ts";
import { isDecodableImage, SVG } from "./image/formats.ts";
import type { Purpose } from "./image/optimise.ts";
import type { Target } from "./image/variant.ts";
import type { JobControls, JobRunner } from "./pool/job.ts";
import { RECIPES } from "./recipes.ts";
import { Ffmpeg } from "./recording/ffmpeg.ts";
import type { CleanRequest } from "./recording/playable.ts";
import { isReadableRecording, isRecording, LONGEST_TRANSCODE_MS } from "./recording/recording.ts";
import { cannotClean, PUBLISH_AS_IT_IS } from "./refusals.ts";
import { detectType } from "./type.ts";

/** Images that no decoder here reads, and that are only copied without their metadata. */
const BITMAPS = ["image/bmp", "image/x-icon", "image/vnd.microsoft.icon"];

interface Dependencies {
  settings: Settings;
  timings: Timings;
  spool: Spool;
  runner: JobRunner;
  /** Where to look for ffmpeg. */
  programPath: string;
}

/** Who the work is for, since people take turns. */
export interface Requester {
  address?: Address;
  pubkey?: string;
  /** Aborts when they have left. */
  signal?: AbortSignal;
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
  /** The recipes whose earlier results will do, the best first. */
  reusable: string[];
  purpose: Purpose | undefined;
  transcode: CleanRequest["transcode"];
  /** When it was made, by `Date.now()`. The sender has been waiting since. */
  madeAt: number;
  requester: Requester;
}

/** Looks at files and makes new ones from them. It chooses the job by type, and decodes nothing in this process. */
export class Media {
  readonly hasFfmpeg: boolean;
  readonly #decoders: Decoders;
  readonly #deps: Dependencies;
  /** What every job on a recording takes. */
  readonly #poster: { posterSide: number };

  constructor(deps: Dependencies) {
    const { programPath, runner, settings, spool } = deps;
    this.#deps = deps;
    this.#decoders = new Decoders(runner, spool);
    this.#poster = { posterSide: settings.imageMaxSide };
    this.hasFfmpeg = Ffmpeg.find(programPath) !== undefined;
  }

  /** Jobs running and waiting. */
  get depth(): number {
    return this.#decoders.depth;
  }

  get transcodes(): boolean {
    return this.#deps.settings.transcode && this.hasFfmpeg;
  }

  canProbe(type: string): boolean {
    return isDecodableImage(type) || isReadableRecording(type);
  }

  /** Whether probing a blob again could give a preview that was missed. */
  lacksPreviews(type: string, { thumb, poster }: Record<"thumb" | "poster", unknown>): boolean {
    if (isDecodableImage(type)) return !thumb;
    return this.canHash(type) && isReadableRecording(type) && !(thumb && poster);
  }

  /** Whether a file of this type may have a picture to be known by. */
  canHash(type: string): boolean {
    return isDecodableImage(type) || (this.hasFfmpeg && type.startsWith("video/"));
  }

  /** Gets ready for a file with this label, which is on its way. */
  expect(label: string | undefined): void {
    if (label && this.canProbe(label)) this.#deps.runner.warm();
  }

  /** Finds out what it can. A file that defeats it only yields less, but it refuses if its turn does not come. */
  async probe(file: SpooledFile, type: string, requester: Requester): Promise<ProbeResult> {
    const call = this.#previewOptions(file, requester);
    const probing = isReadableRecording(type)
      ? this.#decoders.read({ ...call, name: "previewRecording", options: this.#poster })
      : this.#decoders.read({ ...call, name: "previewImage", options: {} });
    return probing.catch(async (error: unknown) => {
      if (isRefusal(error, "unavailable") || call.signal?.aborted) throw error;
      return { facts: { ...(await this.dimensionsOf(file, type, requester)) } };
    });
  }

  /** For someone who is waiting. It never fails, and gives what is ready in time. */
  async probeBriefly(file: SpooledFile, type: string, requester: Requester): Promise<ProbeResult> {
    using limit = deadline(this.#deps.timings.previewWait);
    const hurried = { ...requester, signal: limit.signal };
    // The size goes ahead of others' files. Apps need it most, and without it an image can have no variants.
    const size = await this.dimensionsOf(file, type, hurried);
    const probed: ProbeResult = await this.probe(file, type, hurried).catch(() => ({
      facts: {},
      isLate: true,
    }));
    if (!probed.pdq && isDecodableImage(type) && (await this.#isNoPicture(file)))
      return { facts: { ...size }, pdq: [] };
    return { ...probed, facts: { ...size, ...probed.facts } };
  }

  /** It refuses if its turn does not come, and gives nothing for a picture that defeats it. */
  async hashPicture(
    file: SpooledFile,
    type: string,
    requester: Requester,
    waitLimit?: number,
  ): Promise<Pdq[] | undefined> {
    const { mediaWait, preview } = this.#deps.timings;
    if (await this.#isNoPicture(file)) return [];
    const call = { ...this.#jobOptions(file, requester), waitLimit: waitLimit ?? mediaWait };
    const hashing = isDecodableImage(type)
      ? this.#decoders.read({ ...call, name: "hashImage", options: {} })
      : this.#decoders.read({
          ...call,
          name: "hashRecording",
          options: { timeLimit: preview },
        });
    return hashing.catch((error: unknown) =>
      isRefusal(error, "bad-media") ? undefined : Promise.reject(error),
    );
  }

  /** An image's size, from its header alone. */
  async dimensionsOf(file: SpooledFile, type: string, requester: Requester = {}): Promise<Size | undefined> {
    if (!isDecodableImage(type)) return undefined;
    return this.#decoders
      .read({ ...this.#previewOptions(file, requester), name: "measureImage", options: {}, lane: "quick" })
      .catch(() => undefined);
  }

  /** Decides all that will be done with a file. One that is no media has no plan, and is kept as it is. */
  async plan(
    file: SpooledFile,
    type: string,
    options: OptimiseOptions,
    requester: Requester,
  ): Promise<Plan | undefined> {
    const madeAt = Date.now();
    const recipe = await this.#recipeFor(file, type, options);
    if (recipe === undefined) return undefined;
    // An HLS file has a recipe of its own, and must stay as it is.
    const mayTranscode = this.transcodes && recipe === RECIPES.remux && !type.startsWith("audio/");
    const transcode = mayTranscode ? (options.mayDelay ? "later" : "now") : "never";
    const reusable = this.#reusable(recipe);
    return { type, recipe, reusable, purpose: options.purpose, transcode, madeAt, requester };
  }

  /** Makes a copy that is safe to post, or refuses. */
  async optimise(file: SpooledFile, plan: Plan): Promise<Optimised> {
    const { type, recipe, purpose, transcode, madeAt, requester } = plan;
    const { settings, timings } = this.#deps;
    const call = { ...this.#jobOptions(file, requester), isPrivate: true };
    if (isRecording(type)) {
      const hlsType = recipe === RECIPES.hls ? type : undefined;
      const options = {
        ...this.#poster,
        hlsType,
        transcode,
        receivedAt: madeAt,
        conversionLimit: timings.conversion,
      };
      return this.#decoders.make({ ...call, name: "cleanRecording", options, timeLimit: timings.recording });
    }
    if (recipe === RECIPES.svg || recipe === RECIPES.bitmap)
      return this.#decoders.make({ ...call, name: "stripMetadata", options: { type } });
    if (!isDecodableImage(type))
      throw cannotClean(`This server cannot remove the metadata from ${essence(type)}.`);
    return this.#decoders.make({
      ...call,
      name: "optimiseImage",
      options: { maxSide: settings.imageMaxSide, purpose },
    });
  }

  /** The caller disposes of its file. */
  variant(source: SpooledFile, type: string, target: Target, requester: Requester): Promise<Optimised> {
    const call = this.#jobOptions(source, requester);
    return target === "stripped"
      ? this.#decoders.make({ ...call, name: "stripMetadata", options: { type } })
      : this.#decoders.make({ ...call, name: "resizeImage", options: { target } });
  }

  /** It may take hours, so it is for background jobs. */
  transcode(file: SpooledFile, pubkey: string, controls: JobControls): Promise<Optimised> {
    return this.#decoders.make({
      ...controls,
      name: "transcodeRecording",
      file,
      options: this.#poster,
      sender: { pubkey },
      isPrivate: true,
      lane: "background",
      waitLimit: LONGEST_TRANSCODE_MS,
      timeLimit: LONGEST_TRANSCODE_MS + this.#deps.timings.recording,
    });
  }

  /** Ciphertext under a picture's label needs no decoder. */
  async #isNoPicture(file: SpooledFile): Promise<boolean> {
    return !this.canHash(await detectType(file, undefined));
  }

  #previewOptions(file: SpooledFile, requester: Requester): JobOptions {
    return { ...this.#jobOptions(file, requester), timeLimit: this.#deps.timings.preview };
  }

  #jobOptions(file: SpooledFile, { address, pubkey, signal }: Requester): JobOptions {
    const { mediaWait, image } = this.#deps.timings;
    return {
      file,
      sender: { address: address && subscriberOf(address), pubkey },
      signal,
      isPrivate: false,
      waitLimit: mediaWait,
      timeLimit: image,
    };
  }

  /** An earlier copy of a recording will do if this server would make no better one. */
  #reusable(recipe: string): string[] {
    if (recipe !== RECIPES.remux) return [recipe];
    const { transcode, interim, draft } = RECIPES;
    return [...(this.transcodes ? [transcode] : []), recipe, interim, ...(this.hasFfmpeg ? [] : [draft])];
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
    if (BITMAPS.includes(essence(type))) return RECIPES.bitmap;
    if (!type.startsWith("image/")) return undefined;
    return RECIPES.image(purpose, this.#deps.settings.imageMaxSide);
  }
}

export function requireMedia(type: string): void {
  if (isImageVideoOrAudio(type) || isRecording(type)) return;
  throw new Refusal(
    "wrong-type",
    `Only images, video and audio can be optimised, not ${essence(type)}. ${PUBLISH_AS_IT_IS}`,
  );
}
