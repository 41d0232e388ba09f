import { execFile } from "node:child_process";
import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { delimiter, dirname, isAbsolute, join } from "node:path";
import { promisify } from "node:util";
import { MiB } from "../../base/units.ts";

const run = promisify(execFile);

/** Formats that hold everything in one file. None of them can name another file or a URL, as a playlist does. */
const FORMATS = [
  ...["mov", "matroska", "avi", "asf", "flv", "mpeg", "mpegts", "ogg", "rm", "dv", "mxf"],
  ...["wav", "w64", "aiff", "caf", "au", "flac", "ape", "wv", "tta", "dsf"],
  ...["mp3", "aac", "ac3", "eac3", "amr", "mpc", "mpc8"],
];

const GUARDS = [
  ...["-loglevel", "error", "-protocol_whitelist", "file", "-format_whitelist", FORMATS.join()],
  ...["-max_pixels", "70000000"],
];

const QUESTION_LIMIT_MS = 5000;
/** Room for the list of packets of half a day of video. */
const MAX_OUTPUT = 256 * MiB;
const DISK_FULL = /No space left on device|quota exceeded/i;

/** Options that go before the input's name, and after it. */
type Flags = Record<"input" | "output", string[]>;

/** How a long run is followed and ended. */
export interface RunOptions {
  /** In milliseconds. */
  timeLimit: number;
  signal?: AbortSignal;
  /** Told how many seconds of the recording have been written. */
  onProgress(seconds: number): void;
}

/** What differs from one build of ffmpeg to another. */
interface Capabilities {
  canToneMap: boolean;
  frameRateOption: string;
}

/** The system's ffmpeg and ffprobe. They are only ever given an argument list, one local file and a time limit. */
export class Ffmpeg {
  readonly #program: string;
  readonly #prober: string;
  #capabilities: Promise<Capabilities> | undefined;

  /** One is of no use without the other. */
  static find(searchPath: string): Ffmpeg | undefined {
    const folders = searchPath.split(delimiter).filter(isAbsolute);
    const program = findProgram("ffmpeg", folders);
    const prober = program && findProgram("ffprobe", [dirname(realpathSync(program)), ...folders]);
    return prober ? new Ffmpeg(program, prober) : undefined;
  }

  private constructor(program: string, prober: string) {
    this.#program = program;
    this.#prober = prober;
  }

  get programs(): string[] {
    return [this.#program, this.#prober];
  }

  /** What ffprobe prints. */
  async probe(path: string, options: string[], timeLimit: number): Promise<string> {
    const limits = limitsOf(timeLimit);
    return (await run(this.#prober, [...GUARDS, ...options, `file:${path}`], limits)).stdout;
  }

  /** The raw pixels of so many frames, end to end, or of as many as there are. */
  async frames(path: string, flags: Flags, count: number, timeLimit: number): Promise<Buffer> {
    const command = [
      ...["-nostdin", ...GUARDS, ...flags.input, "-i", `file:${path}`],
      ...[...flags.output, "-frames:v", String(count), "-f", "rawvideo", "pipe:1"],
    ];
    return (await run(this.#program, command, { ...limitsOf(timeLimit), encoding: "buffer" })).stdout;
  }

  /** Makes one file of another, the same on every run, with each frame at its own time and no tags. */
  async write(from: string, to: string, flags: Flags, options: RunOptions): Promise<void> {
    const { frameRateOption } = await this.#findCapabilities();
    const command = [
      ...["-nostdin", ...GUARDS, ...flags.input, "-i", `file:${from}`],
      ...[...flags.output, frameRateOption, "vfr"],
      ...["-map_metadata:g", "-1", "-map_chapters", "-1", "-fflags", "+bitexact", "-flags", "+bitexact"],
      ...["-progress", "pipe:1", "-y", `file:${to}`],
    ];
    options.signal?.throwIfAborted();
    const running = run(this.#program, command, limitsOf(options.timeLimit));
    const { child } = running;
    const kill = (): boolean => child.kill("SIGKILL");
    options.signal?.addEventListener("abort", kill);
    child.stdout?.on("data", (text: string) => {
      const microseconds = /out_time_us=(\d+)/.exec(text)?.[1];
      if (microseconds) options.onProgress(Number(microseconds) / 1e6);
    });
    try {
      await running;
    } catch (error) {
      const { stderr = "" } = error as { stderr?: string };
      throw DISK_FULL.test(stderr) ? Object.assign(error as Error, { code: "ENOSPC" }) : error;
    } finally {
      options.signal?.removeEventListener("abort", kill);
    }
  }

  /** Encodes a moment of black and silence with these options, and answers whether that worked. */
  canWrite(options: string[]): Promise<boolean> {
    const picture = ["-f", "rawvideo", "-s", "64x64", "-t", "0.1", "-i", "/dev/zero"];
    const sound = ["-f", "s16le", "-ar", "48000", "-t", "0.1", "-i", "/dev/zero"];
    const command = ["-nostdin", ...picture, ...sound, ...options, "-y", "/dev/null"];
    return run(this.#program, command, limitsOf(QUESTION_LIMIT_MS)).then(
      () => true,
      () => false,
    );
  }

  async canToneMap(): Promise<boolean> {
    return (await this.#findCapabilities()).canToneMap;
  }

  #findCapabilities(): Promise<Capabilities> {
    this.#capabilities ??= run(this.#program, ["-filters"], limitsOf(QUESTION_LIMIT_MS)).then(
      ({ stdout, stderr }) => ({
        canToneMap: stdout.includes(" zscale "),
        // The old name is on its way out, and the new one is missing from versions that are still in use.
        frameRateOption: /libavcodec +5\d\./.test(stderr) ? "-vsync" : "-fps_mode",
      }),
      (error: unknown) => {
        this.#capabilities = undefined;
        throw error;
      },
    );
    return this.#capabilities;
  }
}

/** Whether a run failed because it was ended at its time limit, or by its signal. */
export function wasStopped(error: unknown): boolean {
  return (error as { killed?: boolean } | undefined)?.killed === true;
}

function limitsOf(timeLimit: number) {
  // A timeout of 0 would mean none.
  return {
    timeout: Math.max(1, Math.ceil(timeLimit)),
    killSignal: "SIGKILL",
    maxBuffer: MAX_OUTPUT,
  } as const;
}

function findProgram(name: string, folders: string[]): string | undefined {
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
