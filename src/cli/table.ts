import stringWidth from "string-width";
import wrapAnsi from "wrap-ansi";
import { printable } from "../base/text.ts";
import { print } from "./terminal.ts";

const GAP = "  ";
/** Text is not wrapped more narrowly than this. */
const NARROWEST = 24;
/** For a pipe, where each row stays on one line. */
const LONGEST_PIPED = 80;
/** A URL, or a word with a hash or a key in it, gets copied into the next command, so it is never broken or cut. */
const IDENTIFIER = /(?<!\S)(\S{0,200}[0-9a-f]{64}\S{0,20}|https?:\S{1,200})(?!\S)/g;

/** Prints rows under the names of their fields: in columns where they fit the terminal, and else one below another. */
export function printTable(rows: readonly object[]): void {
  const fields = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  const names = fields.map((name) => name.replace(/^is(?=[A-Z])/, "").toUpperCase());
  const cells = rows.map((row) =>
    fields.map((name) => printable(String((row as Record<string, unknown>)[name] ?? ""))),
  );
  const room = Number(process.env.COLUMNS) || process.stdout.columns || Number.POSITIVE_INFINITY;
  const lines = [names, ...(Number.isFinite(room) ? cells : cells.map((row) => row.map(shortened)))];
  const widths = columnWidths(lines, room);
  for (const line of widths ? lines.flatMap((row) => inColumns(row, widths)) : asRecords(names, cells, room))
    print(line);
}

function shortened(cell: string): string {
  const limit = Math.max(LONGEST_PIPED, leastWidth(cell));
  return stringWidth(cell) > limit ? `${wrap(cell, limit)[0]}…` : cell;
}

function leastWidth(cell: string): number {
  const identifiers = cell.match(IDENTIFIER) ?? [];
  return Math.max(Math.min(stringWidth(cell), NARROWEST), ...identifiers.map((word) => stringWidth(word)));
}

function wrap(cell: string, width: number): string[] {
  return stringWidth(cell) > width ? wrapAnsi(cell, width, { hard: true }).split("\n") : [cell];
}

/** Gives nothing when the columns do not fit even at their narrowest. */
function columnWidths(lines: string[][], room: number): number[] | undefined {
  const columns = (lines[0] ?? []).map((_, column) => lines.map((line) => line[column] ?? ""));
  const widest = (cells: string[], measure: (cell: string) => number): number =>
    Math.max(...cells.map((cell) => measure(cell)));
  let spare = room - GAP.length * (columns.length - 1);
  const least = columns.map((cells) => widest(cells, leastWidth));
  for (const width of least) spare -= width;
  if (spare < 0) return undefined;
  return least.map((width, column) => {
    const more = Math.min(spare, widest(columns[column] ?? [], stringWidth) - width);
    spare -= more;
    return width + more;
  });
}

function inColumns(row: string[], widths: number[]): string[] {
  const wrapped = widths.map((width, column) => wrap(row[column] ?? "", width));
  return Array.from({ length: Math.max(1, ...wrapped.map(({ length }) => length)) }, (_, line) =>
    widths
      .map((width, column) => {
        const text = wrapped[column]?.[line] ?? "";
        return text + " ".repeat(Math.max(0, width - stringWidth(text)));
      })
      .join(GAP)
      .trimEnd(),
  );
}

function asRecords(names: string[], rows: string[][], room: number): string[] {
  const labelWidth = Math.max(...names.map(({ length }) => length));
  const field = (name: string, cell: string): string[] =>
    inColumns([name, cell], [labelWidth, Math.max(room - labelWidth - GAP.length, leastWidth(cell))]);
  return rows.flatMap((row, index) => [
    ...(index > 0 ? [""] : []),
    ...names.flatMap((name, column) => (row[column] ? field(name, row[column]) : [])),
  ]);
}
