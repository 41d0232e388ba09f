import { hasText } from "../bytes.ts";
import { firstAtPath } from "../container/boxes.ts";
import { MediaFile } from "../container/file.ts";
import { isFragmented, startsLikeMp4 } from "../container/mp4.ts";
import type { InputFile } from "../facts.ts";
import { blankFragments } from "./fragments.ts";
import { blankPackedSound, startsLikePackedSound } from "./packed-sound.ts";
import { blankTransportStream, startsLikeTransportStream } from "./transport-stream.ts";

/** A file in a form that HLS uses. Its playlist may name it by byte ranges, and its timestamps fit its neighbours'. */
interface HlsFile {
  /** False for a fragmented MP4's header or segment, neither of which plays without the other. */
  playsAlone: boolean;
}

export function startsLikeSegment(head: Buffer): boolean {
  return head[0] === 0 && ["styp", "sidx", "emsg", "prft", "moof"].includes(head.toString("latin1", 4, 8));
}

/** Quick on any input: it reads a few headers. */
export async function detectHls({ path, head }: InputFile): Promise<HlsFile | undefined> {
  if (startsLikeSegment(head)) return { playsAlone: false };
  if (startsLikeTransportStream(head) || startsLikePackedSound(head)) return { playsAlone: true };
  if (!startsLikeMp4(head)) return undefined;
  await using file = await MediaFile.open(path);
  if (!(await isFragmented(file))) return undefined;
  return { playsAlone: (await firstAtPath(file, "moof")) !== undefined };
}

/** Blanks an HLS file's metadata in place. Its length, and the offset of everything that stays, are unchanged. */
export async function blankHls(path: string): Promise<void> {
  await using file = await MediaFile.open(path, "r+");
  const head = await file.read(0, 8);
  if (startsLikeSegment(head) || startsLikeMp4(head)) await blankFragments(file);
  else if (hasText(head, "ID3")) await blankPackedSound(file);
  else await blankTransportStream(file);
}
