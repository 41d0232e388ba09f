import { cannotClean } from "../../refusals.ts";
import { stripImage } from "../strip/strip.ts";

/** Cleans an SVG that lies within another. */
export type CleanNested = (svg: Buffer) => Buffer;

/** A file on its author's machine, which nobody else can load. */
export const LOCAL_PATH = /^\s*(file:|[a-z]:[\\/]|\/(home|Users)\/)/i;

/** What a `url()` or an `@import` names, with any quotes. */
const CSS_LINK = /(?<=(?:url\(|@import)\s{0,20})(?:"[^"]*"|'[^']*')|(?<=url\(\s{0,20})[^\s)][^)]*/gi;
/** A comment, or the inside of a `url()` or a string, so that neither is mistaken for the other. */
const CSS_TOKEN = /\/\*.*?(?:\*\/|$)|(?<=url\(\s{0,20})data:[^)]*|"[^"]*"|'[^']*'/gis;
/** Among others, as in the values of an animation. */
const BASE64_URL = /data:[^,]{0,300};\s*base64\s*,[\w+/=%\s-]*/gi;
const DATA_URL = /^\s*data:([^,]*),(.*)$/is;
/** HEIF and MP4, TIFF, JPEG XL, and the containers of sound and video. */
const OTHER_MEDIA = /^(.{4}ftyp|II\*|MM.\*|\xff\n|.{4}JXL|ID3|OggS|fLaC|RIFF|.E\xdf\xa3)/s;

/** A style without comments or links to local files, and with the images in it cleaned. */
export function cleanStyle(css: string, cleanNested: CleanNested): string {
  const cleaned = css.replace(CSS_TOKEN, (token) => {
    if (token.startsWith("/*")) return "";
    const quote = /^["']/.exec(token)?.[0] ?? "";
    return quote + cleanUrl(quote ? token.slice(1, -1) : token, cleanNested) + quote;
  });
  return withoutLocalLinks(cleaned);
}

export function cleanAttribute(name: string, value: string, cleanNested: CleanNested): string {
  if (name === "style" || /^\s*url\(/i.test(value)) return cleanStyle(value, cleanNested);
  if (name !== "values" && DATA_URL.test(value)) return cleanUrl(value, cleanNested);
  return withoutLocalLinks(value.replace(BASE64_URL, (url) => cleanUrl(url, cleanNested)));
}

function withoutLocalLinks(css: string): string {
  return css.replace(CSS_LINK, (link) => (LOCAL_PATH.test(link.replace(/^["']/, "")) ? "''" : link));
}

/** Browsers go by an image's bytes, whatever its label. What is no media, such as a font, stays as it is. */
function cleanUrl(url: string, cleanNested: CleanNested): string {
  const [, label, text] = DATA_URL.exec(url) ?? [];
  if (label === undefined || !text) return url;
  const bytes = unescapeUrl(text);
  const content = /;\s*base64\s*$/i.test(label) ? Buffer.from(bytes.toString("latin1"), "base64") : bytes;
  const cleaned = /^\s*image\/svg/i.test(label) ? cleanNested(content) : stripImage(content);
  if (cleaned) return `data:${label.split(";")[0]};base64,${cleaned.toString("base64")}`;
  if (OTHER_MEDIA.test(content.toString("latin1", 0, 8)))
    throw cannotClean(
      "The SVG holds media other than JPEG, PNG, GIF, WebP, BMP, ICO and SVG, which cannot be cleaned.",
    );
  return url;
}

function unescapeUrl(text: string): Buffer {
  const bytes = Buffer.from(text).toString("latin1");
  return Buffer.from(
    bytes.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    "latin1",
  );
}
