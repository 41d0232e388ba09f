import { execFile } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { setPriority } from "node:os";
import { delimiter, isAbsolute, join } from "node:path";
import { promisify } from "node:util";
import { MiB } from "../../base/units.ts";
import type { Size } from "../facts.ts";
import { fitInside } from "../image/encode.ts";
import type { Recording } from "./recording.ts";

const run = promisify(execFile);

/** Plain files in two container formats, neither of which can name another file or a URL. */
const GUARDS = [
  "-nostdin",
  "-loglevel",
  "error",
  "-protocol_whitelist",
  "file",
  "-format_whitelist",
  "mov,matroska",
  "-max_pixels",
  "70000000",
];

const POSTER_LIMIT_MS = 5000;
/** A transcode may take this many times the video's length, within bounds. */
const TRANSCODE_PATIENCE = { factor: 20, least: 600_000, most: 6 * 3_600_000 };
const TONE_MAP =
  "zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,tonemap=mobius,zscale=t=bt709:m=bt709:r=tv";

type Video = Recording & { picture: NonNullable<Recording["picture"]> };

export function hasPicture(recording: Recording): recording is Video {
  return recording.picture !== undefined;
}

/** The picture's size within 1080p, either way up. */
export function within1080p(size: Size): Size {
  return fitInside(
    size,
    size.width >= size.height ? { width: 1920, height: 1080 } : { width: 1080, height: 1920 },
  );
}

/** The system's ffmpeg. It is only ever given an argument list, one local file and a time limit. */
export class Ffmpeg {
  readonly #program: string;
  #canToneMap: Promise<boolean> | undefined;

  static find(searchPath: string): Ffmpeg | undefined {
    const program = searchPath
      .split(delimiter)
      .filter(isAbsolute)
      .map((dir) => join(dir, "ffmpeg"))
      .find(isExecutable);
    return program === undefined ? undefined : new Ffmpeg(program);
  }

  private constructor(program: string) {
    this.#program = program;
  }

  /** One early frame, upright, as 8-bit RGB. The very first is often black. */
  async frame(path: string, video: Video, size: Size): Promise<Buffer> {
    const input = ["-ss", String(Math.min(1, video.duration / 10)), "-i", `file:${path}`];
    const output = [
      "-frames:v",
      "1",
      "-vf",
      await this.#filters(video, size),
      "-pix_fmt",
      "rgb24",
      "-f",
      "rawvideo",
      "pipe:1",
    ];
    const limits = {
      timeout: POSTER_LIMIT_MS,
      killSignal: "SIGKILL",
      maxBuffer: size.width * size.height * 3 + MiB,
    } as const;
    return (await run(this.#program, [...GUARDS, ...input, ...output], { ...limits, encoding: "buffer" }))
      .stdout;
  }

  /** Re-encodes as H.264 and AAC, in an MP4 with its index first. */
  async transcode(
    from: string,
    to: string,
    video: Video,
    watch: { signal: AbortSignal; onProgress(fraction: number): void },
  ): Promise<void> {
    const { width, height } = within1080p(video.picture);
    const even = { width: Math.max(2, width - (width % 2)), height: Math.max(2, height - (height % 2)) };
    const output = [
      ...["-map", "0:V", "-map", "0:a?", "-map_metadata", "-1", "-map_chapters", "-1"],
      ...[
        "-vf",
        await this.#filters(video, even),
        "-c:v",
        "libx264",
        "-preset",
        "veryfast",
        "-crf",
        "23",
        "-pix_fmt",
        "yuv420p",
      ],
      ...[
        "-c:a",
        "aac",
        "-b:a",
        "160k",
        "-movflags",
        "+faststart",
        "-progress",
        "pipe:1",
        "-f",
        "mp4",
        `file:${to}`,
      ],
    ];
    const { factor, least, most } = TRANSCODE_PATIENCE;
    const timeout = Math.ceil(Math.min(Math.max(video.duration * 1000 * factor, least), most));
    const running = run(this.#program, [...GUARDS, "-xerror", "-i", `file:${from}`, ...output], {
      timeout,
      killSignal: "SIGKILL",
      maxBuffer: 64 * MiB,
    });
    const { child } = running;
    const kill = (): boolean => child.kill("SIGKILL");
    if (watch.signal.aborted) kill();
    watch.signal.addEventListener("abort", kill);
    child.once("spawn", () => yieldProcessor(child.pid));
    child.stdout?.on("data", (text: string) => {
      const microseconds = /out_time_us=(\d+)/.exec(text)?.[1];
      if (microseconds) watch.onProgress(Number(microseconds) / 1e6 / video.duration);
    });
    await running.finally(() => watch.signal.removeEventListener("abort", kill));
  }

  /** Phones record in HDR, which looks washed out unless it is mapped. Not every build has the filter for that. */
  async #filters({ picture }: Video, { width, height }: Size): Promise<string> {
    const scale = `scale=${width}:${height},setsar=1`;
    if (!picture.isHdr) return scale;
    this.#canToneMap ??= run(this.#program, ["-filters"], { timeout: POSTER_LIMIT_MS }).then(
      ({ stdout }) => stdout.includes(" zscale "),
      () => false,
    );
    return (await this.#canToneMap) ? `${scale},${TONE_MAP}` : scale;
  }
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function yieldProcessor(pid: number | undefined): void {
  try {
    if (pid) setPriority(pid, 15);
  } catch {
    // It has ended already.
  }
}
