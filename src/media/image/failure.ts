import { errorMessage, isDiskFull, Refusal } from "../../base/errors.ts";
import { cannotClean } from "../refusals.ts";

/** What the decoders say, and what that shows. A file is called damaged only where one of them has found it so. */
const FINDINGS: [RegExp, string][] = [
  [/unsupported image format/i, "The file is not an image in a format that this server can read."],
  [
    /unsupported|not supported|not implemented|not configured|cannot handle|can not handle/i,
    "The image uses a feature of its format that this server cannot decode.",
  ],
  [
    /premature end|truncated|unexpected end|end of (file|stream|data)|not enough (image )?data/i,
    "The image is cut short.",
  ],
  [
    /corrupt (jpeg|data|frame)|crc error|bad (crc|huffman)|checksum|incorrect data check/i,
    "The image is damaged.",
  ],
];

/** Turns a decoder's failure into a refusal, without repeating the decoder's words, which hold paths. */
export async function decoding<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refusal || isDiskFull(error)) throw error;
    const finding = FINDINGS.find(([words]) => words.test(errorMessage(error)))?.[1];
    throw cannotClean(finding ?? "This server could not decode the image.", error);
  }
}
