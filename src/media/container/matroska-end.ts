import { KiB } from "../../base/units.ts";
import { uintBytes } from "../bytes.ts";
import { allIn, type Element, findInFile, lastInFile, SEGMENT } from "./ebml.ts";
import type { MediaFile } from "./file.ts";

const ID = {
  seekHead: 0x114d_9b74,
  seek: 0x4dbb,
  seekPosition: 0x53ac,
  cluster: 0x1f43_b675,
  simpleBlock: 0xa3,
  blockGroup: 0xa0,
  discardPadding: 0x75a2,
};

/** It counts nanoseconds of one packet. */
const MAX_PADDING_WIDTH = 4;
const MAX_PACKET_SIZE = 256 * KiB;
/** mediabunny gives lengths and positions at least so many bytes. */
const NUMBER_WIDTH = 5;

/** Tells a copy that mediabunny wrote how much of its last packet is not to be played, where its original says so. */
export async function copyDiscardPadding(original: MediaFile, copy: MediaFile): Promise<void> {
  const [, , sent] = await pathToLastBlock(original);
  if (sent?.id !== ID.blockGroup || sent.end - sent.start > MAX_PACKET_SIZE) return;
  const [padding] = allIn(await original.slice(sent), ID.discardPadding);
  if (!padding || padding.length > MAX_PADDING_WIDTH) return;
  const [segment, cluster, last] = await pathToLastBlock(copy);
  const seekHead = segment && (await findInFile(copy, segment, ID.seekHead));
  if (!segment || !cluster || !seekHead || last?.id !== ID.blockGroup) return;

  const group = element(ID.blockGroup, await copy.slice(last), element(ID.discardPadding, padding));
  const growth = group.length - (last.end - last.offset);
  for (const { start } of [segment, cluster]) {
    const length = await copy.read(start - NUMBER_WIDTH, NUMBER_WIDTH);
    await copy.write(start - NUMBER_WIDTH, increase(length, growth));
  }
  const seeks = await copy.slice(seekHead);
  for (const position of allIn(seeks, ID.seek, ID.seekPosition))
    if (segment.start + position.readUIntBE(0, position.length) >= last.end) increase(position, growth);
  await copy.write(seekHead.start, seeks);
  await copy.endWith(
    last.offset,
    Buffer.concat([group, await copy.slice({ start: last.end, end: copy.end })]),
  );
}

async function pathToLastBlock(file: MediaFile): Promise<(Element | undefined)[]> {
  const segment = await findInFile(file, file, SEGMENT);
  const cluster = segment && (await lastInFile(file, segment, ID.cluster));
  return [segment, cluster, cluster && (await lastInFile(file, cluster, ID.simpleBlock, ID.blockGroup))];
}

/** Its length has three bytes, the first of which says so. */
function element(id: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([uintBytes(id, id > 0xff ? 2 : 1), uintBytes(0x20_0000 + content.length, 3), content]);
}

/** In place. */
function increase(number: Buffer, amount: number): Buffer {
  number.writeUIntBE(number.readUIntBE(0, number.length) + amount, 0, number.length);
  return number;
}
