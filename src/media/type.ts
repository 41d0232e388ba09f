import { createReadStream } from "node:fs";
import { type FileTypeResult, fileTypeFromBuffer, fileTypeFromFile, supportedMimeTypes } from "file-type";
import {
  essence,
  HLS_PLAYLIST,
  isImageVideoOrAudio,
  OCTET_STREAM,
  parseMediaType,
} from "../protocol/media-type.ts";
import { hasText } from "./bytes.ts";
import { trackKinds } from "./container/container.ts";
import { MP3_FRAME } from "./container/frames.ts";
import type { InputFile } from "./facts.ts";
import { startsLikeSegment } from "./hls/hls.ts";
import { startsLikePlaylist } from "./hls/playlist.ts";
import { startsLikeTransportStream } from "./hls/transport-stream.ts";
import { SVG } from "./image/formats.ts";

/** Labels that tools send when nobody chose one. */
const GENERIC = [
  OCTET_STREAM,
  "binary/octet-stream",
  "application/x-www-form-urlencoded",
  "application/unknown",
];

/** Signatures of two or three bytes, which text and ciphertext match by chance. They never overrule a label. */
const WEAK = [
  "bmp",
  "ico",
  "cur",
  "mp1",
  "mp2",
  "mp3",
  "aac",
  "ac3",
  "mpg",
  "mts",
  "jxl",
  "jxr",
  "mpc",
  "it",
  "s3m",
];

/** Recordings that file-type does not know. */
const MORE_SIGNATURES: [RegExp, string][] = [
  [/^caff\0/, "audio/x-caf"],
  [/^\.snd\0/, "audio/basic"],
  [/^TTA1.\0/s, "audio/x-tta"],
  [/^riff\.\x91\xcf/, "audio/x-w64"],
  [/^RF64....WAVE/s, "audio/wav"],
  [/^FORM....AIFC/s, "audio/aiff"],
  [/^.{2}\0[?\xbf].{76}\?.\0.{77}\?.\p{Cc}/su, "video/x-dv"],
];

/** These look alike with or without a picture, and have a type for each case. */
const EITHER_KIND = /^(video|audio)\/(mp4|webm|x-matroska|3gpp2?|ogg)$/;

/** What a file's first bytes say that it is. */
interface Signature {
  type: string;
  /** Whether it is too long to have been matched by chance. */
  isStrong: boolean;
}

/** A label that says something, or nothing. */
export function specificType(label: string | null | undefined): string | undefined {
  const type = parseMediaType(label);
  return type === undefined || GENERIC.includes(essence(type)) ? undefined : type;
}

/**
 * The type of a blob. Bytes that are plainly an image, video or sound get that type. Otherwise a specific label
 * stands, since an APK is not a zip and ciphertext may claim to be a JPEG. With no such label, it is a guess.
 */
export async function detectType(file: InputFile, label: string | undefined): Promise<string> {
  const streaming = streamingType(file.head);
  if (streaming) return streaming;

  const declared = specificType(label);
  const signature = await readSignature(file);
  if (signature && isImageVideoOrAudio(signature.type)) {
    const byTracks = await typeByTracks(file, signature.type);
    if (byTracks) return byTracks;
    // Where the tracks cannot be read, the sender knows better whether there is a picture.
    if (declared === asSound(signature.type)) return declared;
    if (signature.isStrong) return signature.type;
  }
  if (declared) return (await lacksCharset(file, declared)) ? `${declared}; charset=utf-8` : declared;
  return textType(file.head) ?? signature?.type ?? OCTET_STREAM;
}

/** The type that such a file has with no picture. Other containers have one type, whatever they hold. */
function asSound(type: string): string {
  return EITHER_KIND.test(type) ? type.replace("video/", "audio/") : type;
}

async function typeByTracks(file: InputFile, found: string): Promise<string | undefined> {
  const kinds = EITHER_KIND.test(found) ? await trackKinds(file) : [];
  if (kinds.length === 0) return undefined;
  return found.replace(/^\w+/, kinds.includes("picture") ? "video" : "audio");
}

/** Whether text with no charset is UTF-8 and more than ASCII, which browsers would take for an older encoding. */
async function lacksCharset({ path, size, head }: InputFile, type: string): Promise<boolean> {
  if (!type.startsWith("text/") || type !== essence(type)) return false;
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  let length = 0;
  try {
    for await (const chunk of size > head.length ? createReadStream(path) : [head])
      length += decoder.decode(chunk, { stream: true }).length;
    return length + decoder.decode().length < size;
  } catch {
    return false;
  }
}

/** The type that a stored blob would have had from an upload with no label, as far as its first bytes tell. */
export async function typeWithoutLabel(head: Buffer, stored: string): Promise<string> {
  const signature = await readSignature({ head, path: "", size: head.length });
  const ignoresLabel = streamingType(head) || (signature?.isStrong && isImageVideoOrAudio(signature.type));
  return ignoresLabel ? stored : (textType(head) ?? signature?.type ?? OCTET_STREAM);
}

async function readSignature(file: InputFile): Promise<Signature | undefined> {
  const opening = file.head.toString("latin1", 0, 192);
  const known = MORE_SIGNATURES.find(([pattern]) => pattern.test(opening))?.[1];
  if (known) return { type: known, isStrong: true };
  // file-type misses an MP3 that has zeros before its first frame.
  const first = file.head.findIndex(Boolean);
  if (first > 0 && MP3_FRAME.test(file.head.toString("latin1", first, first + 2)))
    return { type: "audio/mpeg", isStrong: false };
  const found = await askFileType(file).catch(() => undefined);
  const type = parseMediaType(found?.mime);
  if (!found || !type) return undefined;
  return { type, isStrong: !WEAK.includes(found.ext) || (found.ext === "mp3" && hasText(file.head, "ID3")) };
}

async function askFileType({ head, path, size }: InputFile): Promise<FileTypeResult | undefined> {
  const found = await fileTypeFromBuffer(head);
  // An ID3 tag, a TIFF directory or a zip entry can put the deciding bytes anywhere in the file.
  const mayLieDeeper = size > head.length && /^(ID3|II|MM|PK|.PNG)/s.test(head.toString("latin1", 0, 4));
  return mayLieDeeper ? ((await fileTypeFromFile(path)) ?? found) : found;
}

/** Players need HLS types to be right, and tools label `.ts` files as anything from TypeScript to translations. */
function streamingType(head: Buffer): string | undefined {
  if (startsLikePlaylist(head)) return HLS_PLAYLIST;
  if (startsLikeSegment(head)) return "video/iso.segment";
  return startsLikeTransportStream(head) && head.includes(0) ? "video/mp2t" : undefined;
}

function textType(head: Buffer): string | undefined {
  // This spares most binary files the cost of an exception.
  if (head.includes(0)) return undefined;
  let text: string;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(head, { stream: true });
  } catch {
    return undefined;
  }
  if (text === "" || /[^\P{Cc}\t\n\r\f]/u.test(text) || text.startsWith("%PDF-")) return undefined;
  const markup = text.trimStart().startsWith("<") ? text.replace(/<!--.*?(-->|$)/gs, "") : "";
  const root = /<(?![?!])([a-z]+)/i.exec(markup)?.[1]?.toLowerCase();
  if (root === "svg") return SVG;
  if (root === "html" || /^\s*<!doctype html/i.test(text)) return "text/html";
  return "text/plain; charset=utf-8";
}

/** What many formats look like to a sniffer. */
const VAGUE = [OCTET_STREAM, "text/plain", "application/zip", "application/xml"];

/** What a file seems to be, when its bytes give the lie to the type that it would be stored with. */
export async function disguisedType(file: InputFile, type: string): Promise<string | undefined> {
  const seen = essence(await detectType(file, undefined));
  if ([seen, asSound(seen)].includes(essence(type))) return undefined;
  const shouldShow = isImageVideoOrAudio(type) || supportedMimeTypes.has(essence(type));
  return shouldShow || !VAGUE.includes(seen) ? seen : undefined;
}
