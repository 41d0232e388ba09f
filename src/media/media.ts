import { Refusal } from "../base/errors.ts";
import { essence, isImageVideoOrAudio } from "../base/media-type.ts";
import type { Settings } from "../settings/schema.ts";
import type { Spool, SpooledFile } from "../store/spool.ts";
import { cannotClean, type Findings } from "./facts.ts";
import { optimiseImage, type Purpose, refuseAnimatedAvif } from "./image/optimise.ts";
import { preview } from "./image/preview.ts";
import { isDecodableImage, readImageHeader, withImage } from "./image/source.ts";
import { MediaQueue } from "./queue.ts";
import { disguisedType } from "./type.ts";

/** Media with no place for a camera's metadata. SVG is among them, and is never rendered. */
const KEPT_AS_IT_IS = ["image/svg+xml", "image/bmp", "image/x-icon", "image/vnd.microsoft.icon"];

/** How long a plain upload waits for its turn to be previewed, before it goes without. */
const PROBE_PATIENCE_MS = 5000;

/** A new file made from an upload. The caller disposes of it. */
export interface Optimised extends Findings {
  file: SpooledFile;
  type: string;
}

/** Looks at files and makes new ones from them, choosing the tool by type. */
export class Media {
  readonly queue = new MediaQueue();
  readonly #settings: Settings;
  readonly #spool: Spool;

  constructor(settings: Settings, spool: Spool) {
    this.#settings = settings;
    this.#spool = spool;
  }

  canProbe(type: string): boolean {
    return isDecodableImage(type);
  }

  /** Finds out what it can, and never fails: a file that defeats it, or a busy queue, only yields less. */
  async probe(file: SpooledFile): Promise<Findings> {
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
    return `${purpose ?? "image"}-${this.#settings.imageMaxSide}`;
  }

  /** Makes a copy that is safe to post, or refuses. */
  async optimise(file: SpooledFile, type: string, purpose?: Purpose): Promise<Optimised> {
    if (!isDecodableImage(type))
      throw cannotClean(`This server cannot remove the metadata from ${essence(type)}.`);
    refuseAnimatedAvif(file);
    const header = await readImageHeader(file);
    const goal = { maxSide: this.#settings.imageMaxSide, purpose };
    const { image, ...findings } = await this.queue.run(() => optimiseImage(header, goal, this.#spool));
    return { ...findings, file: await this.#spool.write([image.bytes]), type: image.type };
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
