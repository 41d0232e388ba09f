import { z } from "zod";
import type { Pdq } from "../../base/ids.ts";
import { MAX_PREVIEW_SIZE } from "../facts.ts";
import { MAX_FRAMES, WAYS } from "../looks.ts";
import type { Answer, Jobs } from "./job.ts";

// What a decoder may say. A file may have taken it over, so nothing else gets to the catalogue or into a reply.

/** In all, from one task to the next. */
export const MAX_SAID = 2 * MAX_PREVIEW_SIZE;

const cutTo = (length: number) => z.string().transform((text) => text.slice(0, length));

const failure = z.object({
  message: cutTo(500),
  refusal: z.enum(["bad-media", "unavailable"]).optional(),
  // Other codes would be taken for the database's or the bucket's.
  code: z.enum(["ENOSPC", "EDQUOT", "EMFILE", "ENFILE", "EIO"]).optional().catch(undefined),
  detail: cutTo(2000),
  stack: cutTo(4000).optional(),
});

export const MESSAGE = z.discriminatedUnion("type", [
  /** It has loaded what it needs, so from now on a crash is the file's doing. */
  z.object({ type: z.literal("working") }),
  z.object({ type: z.literal("progress"), fraction: z.number().min(0).max(1).catch(0) }),
  /** It should be given no other task. */
  z.object({ type: z.literal("spent") }),
  z.object({ type: z.literal("done"), answer: z.unknown() }),
  z.object({ type: z.literal("failed"), failure }),
]);

const pixels = z.int32().min(0);
const seconds = z.number().min(0).max(1e9);
const size = z.object({ width: pixels, height: pixels });
const hashes = z
  .array(
    z
      .string()
      .regex(/^[\da-f]{64}$/)
      .transform((hex) => hex as Pdq),
  )
  .max(MAX_FRAMES * WAYS)
  .refine(({ length }) => length % WAYS === 0);

const bytes = z
  .string()
  .transform((text) => Buffer.from(text, "base64"))
  .refine(({ length }) => length <= MAX_PREVIEW_SIZE);

const image = (type: string) => size.extend({ type: z.literal(type), bytes });

const probed = z.object({
  facts: z
    .object({
      width: pixels.nullable(),
      height: pixels.nullable(),
      duration: seconds.nullable().catch(null),
      blurhash: z.string().regex(/^[\w#$%*+,.:;=?@[\]^{|}~-]{6,100}$/),
      thumbhash: z.base64().max(100),
    })
    .partial(),
  thumb: image("image/webp").optional(),
  poster: image("image/jpeg").optional(),
  pdq: hashes.optional(),
});

const output = probed.extend({
  type: z.string().regex(/^(image|video|audio)\/[a-z\d][a-z\d.+-]{0,40}$/),
  reach: z.enum(["all", "most", "few"]).optional(),
});

export const ANSWERS: { [Name in keyof Jobs]: z.ZodType<Answer<Name>> } = {
  measureImage: size,
  previewImage: probed,
  hashImage: hashes,
  optimiseImage: output,
  resizeImage: output,
  stripMetadata: output,
  previewRecording: probed,
  hashRecording: hashes,
  cleanRecording: output,
  transcodeRecording: output,
};
