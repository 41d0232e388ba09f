import { createReadStream } from "node:fs";
import { PassThrough, pipeline as pipe } from "node:stream";
import { pipeline } from "node:stream/promises";
import { constants, createGunzip, createGzip } from "node:zlib";
import { batchesOf } from "../../base/each.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";

const LINES_AT_ONCE = 1000;

/** A table or a list of blobs, as a file of JSON lines in the spool. It can be read any number of times. */
export class List<Row = unknown> implements AsyncDisposable {
  readonly file: SpooledFile;
  readonly #isZipped: boolean;

  constructor(file: SpooledFile, isZipped: boolean) {
    this.file = file;
    this.#isZipped = isZipped;
  }

  /** Each text must be whole lines. */
  static async ofTexts<Row>(spool: Spool, texts: AsyncIterable<string>): Promise<List<Row>> {
    const gzip = createGzip({ level: constants.Z_BEST_SPEED });
    return new List(
      await pipeline(texts, gzip, (zipped: AsyncIterable<Buffer>) => spool.write(zipped)),
      true,
    );
  }

  static of<Row>(spool: Spool, rows: AsyncIterable<Row>): Promise<List<Row>> {
    async function* texts(): AsyncIterable<string> {
      for await (const batch of batchesOf(rows, LINES_AT_ONCE))
        yield batch.map((row) => `${JSON.stringify(row)}\n`).join("");
    }
    return List.ofTexts(spool, texts());
  }

  async *lines(): AsyncIterable<string> {
    const stream = pipe(
      createReadStream(this.file.path),
      this.#isZipped ? createGunzip() : new PassThrough(),
      () => {},
    );
    // Only a line feed ends a line. JSON leaves U+2028 as it is, and readline in newer Node would split there.
    let rest = "";
    for await (const text of stream.setEncoding("utf8")) {
      const lines = (rest + text).split("\n");
      rest = lines.pop() ?? "";
      yield* lines;
    }
  }

  async *rows(): AsyncIterable<Row> {
    for await (const line of this.lines()) yield JSON.parse(line);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.file[Symbol.asyncDispose]();
  }
}
