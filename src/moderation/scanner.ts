import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { Agent, request } from "undici";
import { z } from "zod";
import { readAtMost } from "../base/bounded-body.ts";
import { Refusal } from "../base/errors.ts";
import { IdleTimeout } from "../base/idle-timeout.ts";
import type { Pdq } from "../base/ids.ts";
import type { Log } from "../base/log.ts";
import { splitLogin } from "../base/login.ts";
import { parseJson, printable } from "../base/text.ts";
import type { Timings } from "../base/timings.ts";
import { KiB, MiB } from "../base/units.ts";
import type { Subject } from "../blobs/write/screening.ts";
import type { Settings } from "../settings/schema.ts";
import type { Finding } from "./findings.ts";

/** A video that is larger is represented by its poster, if it has one. */
const LARGE_VIDEO = 32 * MiB;
const MAX_REPLY = 64 * KiB;
/** Apps show about this much of a refusal. */
const MAX_SHOWN_REASON = 150;

const replyShape = z.object({
  verdict: z.enum(["allow", "review", "hide", "refuse"]),
  reason: z.string().optional().catch(undefined),
});

type Reply = z.infer<typeof replyShape>;

export type ScanSubject = Subject & Required<Pick<Subject, "sent">>;

interface Options {
  url: string;
  whenDown: Settings["scannerDown"];
  log: Log;
  timings: Timings;
}

/** The operator's own classifier, which is shown each new blob before anyone else can see it. */
export class Scanner {
  readonly counts = { allow: 0, review: 0, hide: 0, refuse: 0, down: 0 };
  readonly #options: Options;
  readonly #agent = new Agent();
  #isDown = false;

  constructor(options: Options) {
    this.#options = options;
  }

  /** Gives what is to go into the report queue, if anything is, or refuses. */
  async scan(subject: ScanSubject, pdq: Pdq | undefined): Promise<Finding | undefined> {
    const { log, whenDown } = this.#options;
    const reply = await this.#ask(subject, pdq).catch((err: unknown) => {
      // An outage is worth one line, not one per upload.
      if (!this.#isDown) log.warn({ err }, "The scanner gave no verdict");
      return undefined;
    });
    if (reply && this.#isDown) log.info("The scanner works again");
    this.#isDown = !reply;
    this.counts[reply?.verdict ?? "down"]++;

    if (!reply && whenDown === "refuse")
      throw new Refusal("unavailable", "This server cannot check files just now. Try again shortly.");
    if (!reply) return { source: "scanner", note: "It gave no verdict, so this has not been checked." };
    const reason = printable(reply.reason ?? "").trim();
    if (reply.verdict === "refuse")
      throw new Refusal(
        "banned",
        `This server's scanner has refused the file${reason ? `: ${reason.slice(0, MAX_SHOWN_REASON)}` : "."}`,
      );
    if (reply.verdict === "hide")
      return { source: "scanner", note: reason || "It has hidden this.", hides: true };
    return reply.verdict === "review"
      ? { source: "scanner", note: reason || "It asks for a review." }
      : undefined;
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #ask({ blob, uploader, sent: { file, probed } }: ScanSubject, pdq: Pdq | undefined): Promise<Reply> {
    const { timings } = this.#options;
    const { url, headers: login } = splitLogin(this.#options.url);
    const poster = blob.size > LARGE_VIDEO ? probed.poster : undefined;
    const headers = {
      "content-type": poster?.type ?? blob.type,
      "content-length": String(poster?.bytes.length ?? blob.size),
      "x-sha-256": blob.sha256,
      "x-pubkey": uploader.pubkey,
      ...(pdq && { "x-pdq": pdq }),
      ...(poster && { "x-poster-of": blob.type }),
      ...login,
    };

    const silence = new IdleTimeout(timings.scannerSilence);
    async function* chunks(): AsyncIterable<Buffer> {
      for await (const chunk of createReadStream(file.path)) {
        silence.progress();
        yield chunk;
      }
    }
    const exchange = async (): Promise<Reply> => {
      const { statusCode, body } = await request(url, {
        method: "POST",
        headers,
        body: poster?.bytes ?? Readable.from(chunks()),
        dispatcher: this.#agent,
        signal: silence.signal,
      });
      const text = await readAtMost(body, MAX_REPLY);
      const { data } = replyShape.safeParse(parseJson(String(text)));
      if (statusCode >= 300 || !data)
        throw new Error(`it answered ${statusCode}${statusCode < 300 ? ", with no verdict in JSON" : ""}`);
      return data;
    };
    // It may have answered before it had read everything.
    return silence.during(exchange()).finally(() => silence.abort(new Error("the scan has ended")));
  }
}
