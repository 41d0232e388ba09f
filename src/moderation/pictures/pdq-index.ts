import { setImmediate as yieldTurn } from "node:timers/promises";
import type { Pdq } from "../../base/ids.ts";
import { BLANK } from "../../media/looks.ts";

/** Two pictures match when their hashes differ in no more bits than this. */
export const MAX_DISTANCE = 31;
export const PDQ_SIZE = 32;

/**
 * A hash is cut into 16 pieces of 16 bits. Were two hashes 2 bits apart in every piece, that would make 32. So a match
 * has a piece that is the same, or 1 bit off: 17 values to look up for each piece, in place of every hash.
 */
export const PIECES = 16;
const VALUES = 2 ** 16;
const WORDS = PDQ_SIZE / 4;
/** Fewer are compared one by one, which is as quick and needs no tables. */
const LEAST_INDEXED = 4096;

/** A piece's value, and those that are 1 bit off. */
export function withNeighbours(value: number): number[] {
  return [value, ...Array.from({ length: 16 }, (_, bit) => value ^ (1 << bit))];
}

/**
 * Likewise a match has two neighbouring pieces that are 3 bits off at most, between them. So an entry has some bits of its
 * piece's partner beside its hash's place, which rules out nine in ten with no trip to memory. That leaves room for 8 million places.
 */
const MAX_IN_PAIR = 3;
const PARTNER_BITS = 9;
const PARTNER_MASK = 2 ** PARTNER_BITS - 1;

/** For one piece: an entry for each hash, in order of their values there, and where each value's run begins. */
interface Table {
  entries: Int32Array;
  starts: Int32Array;
}

/** Finds a near hash among millions, and never misses one. Each takes 96 bytes. */
export class PdqIndex {
  readonly size: number;
  readonly #words: Int32Array;
  readonly #tables: Table[] = [];

  /** Takes charge of the hashes, which lie end to end in memory of their own. It lets other work in between its steps. */
  static async of(hashes: ArrayBuffer): Promise<PdqIndex> {
    const index = new PdqIndex(hashes);
    const pieces = new Uint16Array(hashes);
    for (let piece = 0; index.size >= LEAST_INDEXED && piece < PIECES; piece++) {
      index.#tables.push(tableOf(pieces, piece));
      await yieldTurn();
    }
    return index;
  }

  private constructor(hashes: ArrayBuffer) {
    this.#words = new Int32Array(hashes);
    this.size = hashes.byteLength / PDQ_SIZE;
  }

  /** The hashes here that match any of some. */
  find(hashes: Pdq[]): Pdq[] {
    const places = hashes.flatMap((hash) => {
      if (hash === BLANK) return [];
      const { buffer } = new Uint8Array(Buffer.from(hash, "hex"));
      return this.#tables.length > 0 ? this.#lookUp(buffer) : this.#scan(new Int32Array(buffer));
    });
    return [...new Set(places)].map(
      (place) => Buffer.from(this.#words.buffer, place * PDQ_SIZE, PDQ_SIZE).toString("hex") as Pdq,
    );
  }

  #scan(words: Int32Array): number[] {
    const places: number[] = [];
    for (let place = 0; place < this.size; place++) if (this.#isNear(place, words)) places.push(place);
    return places;
  }

  #lookUp(hash: ArrayBuffer): number[] {
    const places: number[] = [];
    const [words, pieces] = [new Int32Array(hash), new Uint16Array(hash)];
    for (const [piece, { entries, starts }] of this.#tables.entries()) {
      const partner = pieces[piece ^ 1] as number;
      for (const value of withNeighbours(pieces[piece] as number)) {
        const most = value === pieces[piece] ? MAX_IN_PAIR : MAX_IN_PAIR - 1;
        for (let at = starts[value] as number, end = starts[value + 1] as number; at < end; at++) {
          const entry = entries[at] as number;
          if (
            countBits((entry ^ partner) & PARTNER_MASK) <= most &&
            this.#isNear(entry >>> PARTNER_BITS, words)
          )
            places.push(entry >>> PARTNER_BITS);
        }
      }
    }
    return places;
  }

  #isNear(place: number, words: Int32Array): boolean {
    let distance = 0;
    for (let word = 0; word < WORDS && distance <= MAX_DISTANCE; word++)
      distance += countBits((this.#words[place * WORDS + word] as number) ^ (words[word] as number));
    return distance <= MAX_DISTANCE;
  }
}

/** A counting sort. */
function tableOf(pieces: Uint16Array, piece: number): Table {
  const count = pieces.length / PIECES;
  const [entries, starts] = [new Int32Array(count), new Int32Array(VALUES + 1)];
  for (let at = piece; at < pieces.length; at += PIECES) (starts[pieces[at] as number] as number)++;
  for (let value = 1; value <= VALUES; value++) (starts[value] as number) += starts[value - 1] as number;
  for (let place = 0, at = piece; place < count; place++, at += PIECES)
    entries[--(starts[pieces[at] as number] as number)] =
      (place << PARTNER_BITS) | ((pieces[at ^ 1] as number) & PARTNER_MASK);
  return { entries, starts };
}

function countBits(word: number): number {
  const pairs = (word - ((word >>> 1) & 0x5555_5555)) | 0;
  const nibbles = (pairs & 0x3333_3333) + ((pairs >>> 2) & 0x3333_3333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f_0f0f, 0x0101_0101) >>> 24;
}
