/** The bytes from `start` up to `end`, which is not included. */
export interface Span {
  start: number;
  end: number;
}

/** Reads one of Postgres's multiranges, whose spans are in order and never touch. */
export function parseSpans(text: string): Span[] {
  return [...text.matchAll(/\[(\d+),(\d+)\)/g)].map(([, start, end]) => ({
    start: Number(start),
    end: Number(end),
  }));
}

/** The first stretch of `wanted` that is not held. */
export function firstGap(held: Span[], wanted: Span): Span | undefined {
  const start =
    held.find((span) => span.start <= wanted.start && wanted.start < span.end)?.end ?? wanted.start;
  const end = Math.min(wanted.end, held.find((span) => span.start > start)?.start ?? wanted.end);
  return start < end ? { start, end } : undefined;
}

/** How many bytes are held from the start, with no gap. */
export function leadingBytes([first]: Span[]): number {
  return first?.start === 0 ? first.end : 0;
}
