import { SetupError } from "../../base/errors.ts";

export type HashKind = "sha256" | "pdq";

/** The kind is missing where the file does not say, since a bare PDQ hash looks just like a SHA-256. */
export interface ListEntry {
  hash: string;
  kind: HashKind | undefined;
}

const HASH = /(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])/g;
/** A hash that has lost or gained a few digits, or that a spreadsheet has taken for a number. */
const DAMAGED = /(?<![0-9a-f])(?:[0-9a-f]{56,63}|[0-9a-f]{65,72})(?![0-9a-f])|\d[.,]\d+e\+6[23]\b/;
const COMMENT = /^\s*(#|\/\/)/;
/** PDQ's own word for a hash that is not to be used. */
const LEAST_QUALITY = 50;
const MAX_LINE_LENGTH = 100_000;

/** `other` hashes are of no use here. */
type Named = HashKind | "other" | undefined;

/** What a word, such as a column's heading, says of the hashes that go with it. */
function kindNamed(text: string): Named {
  const named = [
    /(?<![a-z])pdq/.test(text) && "pdq",
    /sha[-_ ]?256/.test(text) && "sha256",
    /vpdq|tmk|md5|sha[-_ ]?(1|3|512)(?!\d)|blake|photodna|(?<![a-z])[pda]hash/.test(text) && "other",
  ].filter((kind): kind is HashKind | "other" => kind !== false);
  return named.length === 1 ? named[0] : undefined;
}

/** Which columns of a table hold hashes, and of what kind where the heading says. */
function hashColumns(headings: string[]): Map<number, HashKind | undefined> {
  const columns = new Map<number, HashKind | undefined>();
  for (const [index, heading] of headings.entries()) {
    const kind = kindNamed(heading);
    const holdsHashes =
      kind !== undefined || /hash|digest|checksum|^(x|signal|indicator|value)$/.test(heading);
    if (holdsHashes && kind !== "other" && !/type|kind|algo|quality/.test(heading)) columns.set(index, kind);
  }
  return columns;
}

/**
 * Reads a list as people save them: a hash on each line, bare, labelled as `pdq <hex>`, in a URL or as `sha256sum` prints it;
 * or a table with any headings, titles and notes. It stops at whatever could be misread.
 */
export class ListReader {
  /** Lines below the first hash that give nothing, and are no comments or headings. */
  skipped = 0;
  #columns = new Map<number, HashKind | undefined>();
  #qualityColumn = -1;
  /** What the last title said of the hashes below it. */
  #titleKind: Named;
  #hasBegun = false;
  #lineNumber = 0;

  read(line: string): ListEntry[] {
    this.#lineNumber++;
    if (line.length > MAX_LINE_LENGTH)
      this.#refuse(`is over ${MAX_LINE_LENGTH} characters long. Keep one hash on a line`);
    if (COMMENT.test(line) || !/[\p{L}\p{N}]/u.test(line)) return [];
    const text = line
      .normalize("NFKC")
      .toLowerCase()
      .replace(/([0-9a-f]{64})\s+#.*/, "$1");
    const cells = splitCells(text);
    const isTable = this.#columns.size > 0 && cells.length > 1;
    // Other columns may hold keys and event ids, which look the same.
    const relevant = cells.map((cell, column) => (!isTable || this.#columns.has(column) ? cell : ""));
    const found = relevant.flatMap((cell, column) => hashesIn(cell).map((entry) => ({ ...entry, column })));
    if (found.length === 0) return this.#readOther(cells, relevant.join());
    this.#hasBegun = true;

    const ofRow = cells
      .filter((cell) => /^\w+([ -]\w+)?$/.test(cell) && cell.length < 32)
      .map(kindNamed)
      .find(Boolean);
    const entries = found.map(({ hash, kind, column }) => ({
      hash,
      kind: kind ?? this.#columns.get(column) ?? ofRow ?? this.#titleKind,
      isLabelled: Boolean(kind ?? this.#columns.get(column)),
    }));
    if (new Set(entries.filter(({ isLabelled }) => !isLabelled).map(({ hash }) => hash)).size > 1)
      this.#refuse(
        "has several hashes, and nothing says what each is. Keep one on a line, or head the columns sha256 and pdq",
      );

    const quality = Number.parseFloat(
      cells[this.#qualityColumn] ?? /quality\W{1,3}(\d+)/.exec(text)?.[1] ?? "",
    );
    const kept = entries.flatMap(({ hash, kind }) =>
      kind === "other" || (kind !== "sha256" && quality < LEAST_QUALITY) ? [] : { hash, kind },
    );
    if (kept.length === 0) this.skipped++;
    return kept;
  }

  /** A line with no hash is a title, a row of headings, or of no use. */
  #readOther(cells: string[], whereHashesGo: string): [] {
    const damaged = DAMAGED.exec(whereHashesGo)?.[0];
    if (damaged) this.#refuse(`has "${damaged}", which is not 64 hex digits. Mend or remove it`);
    const words = cells.filter(Boolean);
    const columns = hashColumns(cells);
    const isData = /[0-9a-f]{16}/.test(words.join());
    if (isData || columns.size === 0) this.skipped += Number(this.#hasBegun || isData);
    else if (words.length === 1) [this.#titleKind, this.#columns] = [kindNamed(words.join()), new Map()];
    else
      [this.#columns, this.#qualityColumn] = [columns, cells.findIndex((heading) => /quality/.test(heading))];
    return [];
  }

  #refuse(problem: string): never {
    throw new SetupError(`Line ${this.#lineNumber} ${problem}.`);
  }
}

/** Between commas, semicolons, tabs or bars that are not in quotes. */
function splitCells(line: string): string[] {
  return [...`,${line}`.matchAll(/[,;\t|]((?:"[^"]*"|[^,;\t|"]+|")*)/g)].map(([, cell = ""]) =>
    cell.replace(/^[\s"']+|[\s"']+$/g, ""),
  );
}

function hashesIn(cell: string): { hash: string; kind: Named }[] {
  const matches = [...cell.matchAll(HASH)];
  const [first] = matches;
  if (!first) return [];
  const before = cell.slice(0, first.index);
  // A URL names a blob by its last hash, and what follows a hash in a line of sha256sum's is a file's name.
  if (/https?:\/\/|blossom:/.test(before)) return [{ hash: matches.at(-1)?.[0] ?? "", kind: "sha256" }];
  const after = cell.slice(first.index + first[0].length);
  const kind =
    kindNamed(before.replace(/\(.*\)/, "")) ?? (/^\s+\w+$/.test(after) ? kindNamed(after) : undefined);
  const areAlone = /^[\s"']*$/.test(cell.replace(HASH, ""));
  return (areAlone ? matches : [first]).map(([hash]) => ({ hash, kind }));
}
