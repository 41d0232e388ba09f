import { setImmediate as yieldTurn } from "node:timers/promises";
import type { Pdq } from "../../base/ids.ts";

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

/** For one piece: the hashes' places in order of their values there, and where each value's run begins. */
interface Table {
  places: Uint32Array;
  starts: Uint32Array;
}

/** Finds a near hash among millions, and never misses one. Each takes 96 bytes. */
export class PdqIndex {
  readonly size: number;
  readonly #words: Uint32Array;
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
    this.#words = new Uint32Array(hashes);
    this.size = hashes.byteLength / PDQ_SIZE;
  }

  /** Any hash here that matches one of a picture's. */
  find(hashes: Pdq[]): Pdq | undefined {
    for (const hash of hashes) {
      const { buffer } = new Uint8Array(Buffer.from(hash, "hex"));
      const place = this.#tables.length > 0 ? this.#lookUp(buffer) : this.#scan(new Uint32Array(buffer));
      if (place !== undefined)
        return Buffer.from(this.#words.buffer, place * PDQ_SIZE, PDQ_SIZE).toString("hex") as Pdq;
    }
    return undefined;
  }

  #scan(words: Uint32Array): number | undefined {
    for (let place = 0; place < this.size; place++) if (this.#isNear(place, words)) return place;
    return undefined;
  }

  #lookUp(hash: ArrayBuffer): number | undefined {
    const [words, pieces] = [new Uint32Array(hash), new Uint16Array(hash)];
    for (const [piece, { places, starts }] of this.#tables.entries()) {
      for (const value of withNeighbours(pieces[piece] as number)) {
        for (let at = starts[value] as number, end = starts[value + 1] as number; at < end; at++)
          if (this.#isNear(places[at] as number, words)) return places[at];
      }
    }
    return undefined;
  }

  #isNear(place: number, words: Uint32Array): boolean {
    let distance = 0;
    for (let word = 0; word < WORDS && distance <= MAX_DISTANCE; word++)
      distance += countBits((this.#words[place * WORDS + word] as number) ^ (words[word] as number));
    return distance <= MAX_DISTANCE;
  }
}

/** A counting sort. */
function tableOf(pieces: Uint16Array, piece: number): Table {
  const count = pieces.length / PIECES;
  const [places, starts] = [new Uint32Array(count), new Uint32Array(VALUES + 1)];
  for (let at = piece; at < pieces.length; at += PIECES) (starts[pieces[at] as number] as number)++;
  for (let value = 1; value <= VALUES; value++) (starts[value] as number) += starts[value - 1] as number;
  for (let place = 0; place < count; place++)
    places[--(starts[pieces[place * PIECES + piece] as number] as number)] = place;
  return { places, starts };
}

function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x5555_5555);
  const nibbles = (pairs & 0x3333_3333) + ((pairs >>> 2) & 0x3333_3333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f_0f0f, 0x0101_0101) >>> 24;
}
