import type { Spool, SpooledFile } from "../../store/spool.ts";
import type { Optimised, ProbeResult } from "../facts.ts";
import { MediaQueue } from "../queue.ts";
import { cannotClean, refuseBusy } from "../refusals.ts";
import { convert } from "./convert/convert.ts";
import { type TranscodeOptions, transcode } from "./convert/transcode.ts";
import { type Ffmpeg, wasStopped } from "./ffmpeg.ts";
import { probeResultOf } from "./poster.ts";
import {
  blankRecording,
  type Cleaned,
  copyRecording,
  type Failure,
  inspectRecording,
  isFailure,
  type Recording,
} from "./recording.ts";

interface Parts {
  spool: Spool;
  ffmpeg: Ffmpeg | undefined;
  posterSide: number;
  /** How long after its last byte a recording's conversion must have ended, in milliseconds. */
  conversionLimit: number;
}

export interface RecordingOptions {
  /** When the file's last byte came, by `performance.now()`. */
  receivedAt: number;
  /** Set for an HLS file, which keeps its offsets and so this type. */
  hlsType?: string;
}

/** Looks at video and sound, and makes clean copies of them. */
export class Recordings {
  /** Apart from images, so that a video does not wait behind an album until its app gives up. */
  readonly queue = new MediaQueue();
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  inspect({ path }: SpooledFile): Promise<Recording> {
    return this.queue.run(() => inspectRecording(path));
  }

  probe({ path }: SpooledFile, maxWait: number): Promise<ProbeResult> {
    return this.queue.run(async () => this.#probeResult(path, await inspectRecording(path)), maxWait);
  }

  /** Takes the first way that gives a copy which passes its check: blanking in place, remuxing, converting. */
  clean(file: SpooledFile, { receivedAt, hlsType }: RecordingOptions): Promise<Optimised> {
    return this.queue.run(() =>
      this.#make(async (to) => {
        const waited = performance.now() - receivedAt;
        if (hlsType) {
          const recording = await blankRecording(file.path, to);
          if (!isFailure(recording)) return { recording, type: hlsType };
        }
        const copied = await copyRecording(file.path, to);
        const cleaned = isFailure(copied)
          ? await this.#convert(file, to, copied, receivedAt, waited)
          : copied;
        return { recording: cleaned, type: cleaned.type };
      }),
    );
  }

  /** It may take hours, so it is for background jobs, and takes no place in the queue. */
  transcode(file: SpooledFile, options: TranscodeOptions): Promise<Optimised> {
    const { ffmpeg, spool } = this.#parts;
    return this.#make(async (to) => {
      if (!ffmpeg) throw new Error("there is no ffmpeg");
      await using via = spool.scratch();
      const recording = await transcode(ffmpeg, { from: file.path, via: via.path, to }, options);
      return { recording, type: recording.type };
    });
  }

  async #convert(
    from: SpooledFile,
    to: string,
    failure: Failure,
    receivedAt: number,
    waited: number,
  ): Promise<Cleaned> {
    const { conversionLimit, ffmpeg, spool } = this.#parts;
    if (!ffmpeg?.canProbe) {
      const remedy = `Installing ${ffmpeg ? "ffprobe beside ffmpeg" : "ffmpeg"} on the server would let it convert such files.`;
      throw cannotClean(`${failure.reason} ${remedy}`, failure.detail);
    }
    await using via = spool.scratch();
    try {
      return await convert(ffmpeg, {
        from,
        via: via.path,
        to,
        failure,
        deadline: receivedAt + conversionLimit,
      });
    } catch (error) {
      if (!wasStopped(error)) throw error;
      // It is not the file's fault if much of its time went in waiting for its turn.
      if (waited > conversionLimit / 4) throw refuseBusy();
      throw cannotClean(
        `${failure.reason} Converting it would take longer than the limit of ${conversionLimit / 1000} s: send a shorter one, or export it as H.264 and AAC.`,
      );
    }
  }

  async #make(
    write: (to: string) => Promise<{ recording: Recording | undefined; type: string }>,
  ): Promise<Optimised> {
    const { spool } = this.#parts;
    const scratch = spool.scratch();
    try {
      const { recording, type } = await write(scratch.path);
      const [file, probed] = await Promise.all([
        spool.adopt(scratch),
        recording ? this.#probeResult(scratch.path, recording, type) : { facts: {} },
      ]);
      return { ...probed, file, type };
    } catch (error) {
      await scratch[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** A transport stream is one of hundreds of segments, which need no poster each. */
  #probeResult(path: string, recording: Recording, type?: string): Promise<ProbeResult> {
    const { ffmpeg, posterSide } = this.#parts;
    return probeResultOf(path, recording, type === "video/mp2t" ? undefined : ffmpeg, posterSide);
  }
}
