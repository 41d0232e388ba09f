import type { QualifiedAttribute, QualifiedTag } from "sax";
import { cannotClean } from "../../refusals.ts";
import { type CleanNested, cleanAttribute, cleanStyle, LOCAL_PATH } from "./embedded.ts";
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

/** A drawing without comments, descriptions, editors' notes, or the metadata of the images inside it. */
export function cleanSvg(bytes: Buffer, depth = 0): Buffer {
  if (depth > MAX_DEPTH)
    throw cannotClean(`The SVG has more than the limit of ${MAX_DEPTH} others nested in it.`);
  const xml = decodeXml(bytes);
  const notSvg = cannotClean("The file is not really an SVG.");
  if (!xml.trimStart().startsWith("<")) throw notSvg;
  const cleanNested: CleanNested = (inner) => cleanSvg(inner, depth + 1);
  // Where a style may pick elements by their place, one that goes leaves an empty one behind.
  const placeholder = /:(nth|first|last|only)-/.test(xml) ? "<metadata/>" : "";

  const parts: string[] = [];
  const open: QualifiedTag[] = [];
  /** How many of the open elements are being left out. */
  let skipped = 0;
  let text = "";
  const flush = (): void => {
    const parent = skipped === 0 ? open.at(-1) : undefined;
    if (parent) parts.push(escapeText(parent.local === "style" ? cleanStyle(text, cleanNested) : text));
    text = "";
  };
  const parser = createParser();
  parser.ontext = parser.oncdata = (more) => {
    text += more;
  };
  parser.onopentag = (opened) => {
    const tag = opened as QualifiedTag;
    flush();
    if (open.push(tag) === 1 && (tag.local !== "svg" || !NAMESPACES.includes(tag.uri))) throw notSvg;
    if (skipped === 0 && NAMESPACES.includes(tag.uri) && !NOT_DRAWN.includes(tag.local))
      parts.push(openingTag(tag, cleanNested));
    else if (skipped++ === 0) parts.push(placeholder);
  };
  parser.onclosetag = (name) => {
    flush();
    const tag = open.pop();
    if (skipped > 0) skipped--;
    else if (!tag?.isSelfClosing) parts.push(`</${name}>`);
  };
  parser.write(xml).close();
  if (parts.length === 0) throw notSvg;
  return Buffer.from(parts.join(""));
}

function openingTag(
  { name, local, attributes, isSelfClosing }: QualifiedTag,
  cleanNested: CleanNested,
): string {
  const kept = Object.values(attributes)
    // draw.io keeps a whole editable copy in `content`.
    .filter((attribute) => isDrawn(attribute) && !(local === "svg" && attribute.name === "content"))
    .map(({ name, value }) => ` ${name}="${escapeAttribute(cleanAttribute(name, value, cleanNested))}"`);
  return `<${name}${kept.join("")}${isSelfClosing ? "/" : ""}>`;
}

function isDrawn({ prefix, uri, value }: QualifiedAttribute): boolean {
  return NAMESPACES.includes(prefix === "xmlns" ? value : uri) && !LOCAL_PATH.test(value);
}
