import type { QualifiedAttribute, QualifiedTag } from "sax";
import { cannotClean } from "../../refusals.ts";
import { stripImage } from "../strip/strip.ts";
import { createParser, decodeXml, escapeAttribute, escapeText } from "./xml.ts";

/** What browsers draw. Editors keep their notes, with file names and authors, in namespaces of their own. */
const NAMESPACES = [
  ...["2000/svg", "1999/xlink", "1999/xhtml", "1998/Math/MathML", "XML/1998/namespace", "2000/xmlns/"].map(
    (path) => `http://www.w3.org/${path}`,
  ),
  "",
];
const NOT_DRAWN = ["metadata", "title", "desc"];
/** Of drawings within drawings. */
const MAX_DEPTH = 4;
/** A `data:` URL: its label, and its content in base64 or else with percent signs. */
const DATA_URL = /data:([^,"'()]{0,200}?)(?:;\s*base64\s*,([\w+/=%\s-]*)|,([^"')]*))/gi;

/** A drawing without comments, descriptions, editors' notes, or the metadata of the images inside it. */
export function cleanSvg(bytes: Buffer, depth = 0): Buffer {
  if (depth > MAX_DEPTH)
    throw cannotClean(`The SVG has more than the limit of ${MAX_DEPTH} others nested in it.`);
  const parser = createParser();
  const parts: string[] = [];
  let text = "";
  /** How many elements are open, and how many of those are being left out. */
  let [open, skipped] = [0, 0];
  const flush = (): void => {
    if (open > 0 && skipped === 0) parts.push(escapeText(cleanEmbedded(text, depth)));
    text = "";
  };
  parser.ontext = parser.oncdata = (more) => {
    text += more;
  };
  parser.onopentag = (opened) => {
    const tag = opened as QualifiedTag;
    flush();
    if (open++ === 0 && tag.local !== "svg") throw cannotClean("The file is not really an SVG.");
    if (skipped > 0 || !NAMESPACES.includes(tag.uri) || NOT_DRAWN.includes(tag.local)) skipped++;
    else parts.push(openingTag(tag, depth));
  };
  parser.onclosetag = (name) => {
    flush();
    open--;
    if (skipped > 0) skipped--;
    else if (!parser.tag.isSelfClosing) parts.push(`</${name}>`);
  };
  const xml = decodeXml(bytes);
  if (!xml.trimStart().startsWith("<")) throw cannotClean("The file is not really an SVG.");
  parser.write(xml).close();
  if (parts.length === 0) throw cannotClean("The file is not really an SVG.");
  return Buffer.from(parts.join(""));
}

function openingTag({ name, local, attributes, isSelfClosing }: QualifiedTag, depth: number): string {
  const kept = Object.values(attributes)
    // draw.io keeps a whole editable copy in `content`.
    .filter((attribute) => isDrawn(attribute) && !(local === "svg" && attribute.name === "content"))
    .map(({ name, value }) => ` ${name}="${escapeAttribute(cleanAttribute(value, depth))}"`);
  return `<${name}${kept.join("")}${isSelfClosing ? "/" : ""}>`;
}

function isDrawn({ prefix, uri, value }: QualifiedAttribute): boolean {
  return NAMESPACES.includes(prefix === "xmlns" ? value : uri);
}

/** A URL that is a whole attribute may hold quotes and brackets, which would end one in a style. */
function cleanAttribute(value: string, depth: number): string {
  const [, label, content] = /^\s*data:((?![^,]*base64)[^,]*),(.*)$/is.exec(value) ?? [];
  if (label === undefined || content === undefined) return cleanEmbedded(value, depth);
  return cleanedUrl(label, unescapeUrl(content), depth) ?? value;
}

function cleanEmbedded(text: string, depth: number): string {
  return text.replace(DATA_URL, (url, label: string, base64?: string, plain?: string) => {
    const content = base64 ? Buffer.from(unescapeUrl(base64).toString(), "base64") : unescapeUrl(plain ?? "");
    return cleanedUrl(label, content, depth) ?? url;
  });
}

/** Browsers go by an image's bytes, whatever its label. Nothing is given for what is no image, such as a font. */
function cleanedUrl(label: string, content: Buffer, depth: number): string | undefined {
  const isDrawing = /^\s*image\/svg/i.test(label) && content.length > 0;
  const cleaned = isDrawing ? cleanSvg(content, depth + 1) : stripImage(content);
  if (!cleaned && /^(.{4}ftyp|II\*|MM.\*|\xff\n|.{4}JXL)/s.test(content.toString("latin1", 0, 8)))
    throw cannotClean(
      "The SVG holds an image that is not a JPEG, PNG, GIF or WebP, and so cannot be cleaned.",
    );
  return cleaned && `data:${label.split(";")[0]};base64,${cleaned.toString("base64")}`;
}

function unescapeUrl(text: string): Buffer {
  const bytes = Buffer.from(text).toString("latin1");
  return Buffer.from(
    bytes.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    "latin1",
  );
}
