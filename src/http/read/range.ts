import type { ByteRange } from "../../store/store.ts";

/**
 * The part of a blob that a `Range` header asks for. As RFC 9110 allows, several ranges or another unit are ignored,
 * which gives `undefined`: the whole blob.
 */
export function parseByteRange(
  header: string | undefined,
  size: number,
): ByteRange | "malformed" | "unsatisfiable" | undefined {
  const list = /^bytes\s*=(.*)$/i.exec(header?.trim() ?? "")?.[1];
  if (list === undefined) return undefined;
  const items = list.split(",").filter((item) => item.trim() !== "");
  const ranges = items.map((item) => parseOne(item.trim(), size));
  if (ranges.length === 0 || ranges.includes("malformed")) return "malformed";
  return ranges.length === 1 ? ranges[0] : undefined;
}

function parseOne(text: string, size: number): ByteRange | "malformed" | "unsatisfiable" {
  const [, first, last] = /^(\d*)-(\d*)$/.exec(text) ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return "malformed";
  const start = first ? Number(first) : Math.max(size - Number(last), 0);
  const end = first && last ? Math.min(Number(last), size - 1) : size - 1;
  return start < size ? { start, end } : "unsatisfiable";
}
