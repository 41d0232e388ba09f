import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { SetupError } from "../../base/errors.ts";
import { decodeText, detectEncoding } from "../../base/text.ts";
import { KiB } from "../../base/units.ts";

/** A text file of any length as a stream of strings, with its first lines for a look ahead. */
export async function readTextFile(path: string): Promise<{ start: string; stream: Readable }> {
  const head = await buffer(createReadStream(path, { end: 64 * KiB - 1 }));
  const encoding = detectEncoding(head);
  if (encoding.startsWith("utf-32") || head.toString("latin1", 0, 4) === "PK\x03\x04") {
    throw new SetupError(
      `${path} is not plain text that Sepal can read. Unpack it, or save it as UTF-8 text.`,
    );
  }
  async function* decoded(): AsyncIterable<string> {
    const decoder = new TextDecoder(encoding);
    for await (const chunk of createReadStream(path))
      yield decoder.decode(chunk, { stream: true }).replaceAll("\uFEFF", "").replaceAll("\u001A", "");
  }
  return { start: decodeText(head), stream: Readable.from(decoded()) };
}

/** The same, a line at a time. */
export async function* readLines(path: string): AsyncIterable<string> {
  const { stream } = await readTextFile(path);
  yield* createInterface({ input: stream, crlfDelay: Number.POSITIVE_INFINITY });
}
