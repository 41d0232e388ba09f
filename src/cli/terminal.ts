import { createInterface } from "node:readline/promises";
import { errorCode, errorMessage, isRefusal, Refusal, rootCause, SetupError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { formatBytes } from "../base/units.ts";

export const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;

export function print(line: string): void {
  // Apart, since a disk that fills up takes part of one write, and only fails the next.
  process.stdout.write(line);
  process.stdout.write("\n");
}

/** For a line that holds a stranger's words. */
export function printSafely(line: string): void {
  if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
  print(printable(line));
}

/** For what is not the command's result, so that the result can be piped. */
export function printNotice(line: string): void {
  process.stderr.write(`${process.stderr.isTTY ? "\r\x1b[K" : ""}${printable(line)}\n`);
}

/** Says what went wrong and makes the command fail. Only a bug gets a stack trace. */
export function reportFailure(error: unknown): void {
  process.exitCode = 1;
  // A refusal keeps its cause from strangers, and this is the operator.
  if (isRefusal(error, "unavailable") && error.cause)
    printNotice(`${error.message} (${errorMessage(rootCause(error))})`);
  else if (error instanceof SetupError || error instanceof Refusal)
    for (const line of error.message.split("\n")) printNotice(line);
  else if (errorCode(error) !== undefined) printNotice(`Stopped: ${errorMessage(rootCause(error))}.`);
  else console.error(error);
}

/** Prompts until one of the answers is typed. It gives nothing after Ctrl-C or the end of the input. */
export async function ask<const T extends string>(prompt: string, answers: T[]): Promise<T | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, prompt });
  terminal.prompt();
  try {
    for await (const typed of terminal) {
      const answer = answers.find((each) => each === typed.toLowerCase().replace(/\W/g, ""));
      if (answer) return answer;
      terminal.prompt();
    }
    return undefined;
  } finally {
    terminal.close();
  }
}

const REDRAW_MS = 100;

/** One line that is redrawn as work goes on. It shows only on a terminal, and disposing of it clears it. */
export class Progress implements Disposable {
  #drawnAt = 0;
  #redraw: NodeJS.Timeout | undefined;

  /** Texts that follow each other closely are skipped, but never the last: a pause may come after it. */
  show(text: string): void {
    if (!process.stderr.isTTY) return;
    clearTimeout(this.#redraw);
    const wait = this.#drawnAt + REDRAW_MS - Date.now();
    if (wait > 0) this.#redraw = setTimeout(() => this.show(text), wait).unref();
    else {
      this.#drawnAt = Date.now();
      process.stderr.write(`\r\x1b[K${printable(text).slice(0, (process.stderr.columns || 80) - 1)}`);
    }
  }

  /** Such as "Uploading 40% of 2 MiB  photo.jpg". */
  showShare(doing: string, bytes: number, size: number, name: string): void {
    this.show(`${doing} ${Math.floor((bytes / (size || 1)) * 100)}% of ${formatBytes(size)}  ${name}`);
  }

  clear(): void {
    clearTimeout(this.#redraw);
    if (this.#drawnAt > 0) process.stderr.write("\r\x1b[K");
  }

  [Symbol.dispose](): void {
    this.clear();
  }
}

/** Such as "2026-03-01 14:05", in UTC. */
export function formatTime(unixTime: number): string {
  const date = new Date(unixTime * 1000);
  return Number.isNaN(date.getTime()) ? "" : date.toISOString().slice(0, 16).replace("T", " ");
}
