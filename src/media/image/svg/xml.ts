import sax, { type SAXOptions, type SAXParser } from "sax";
import { cannotClean } from "../../refusals.ts";

/** Illustrator names its namespaces and styles by entities. They may add this many characters in all. */
const MAX_EXPANSION = 16_000_000;
const ENTITY = /<!ENTITY\s+([\w.-]+)\s+(?:"([^"<]*)"|'([^'<]*)')\s*>/g;

/** A strict parser that knows namespaces, and the plain entities that a document defines. It opens nothing. */
export function createParser(): SAXParser {
  const parser = sax.parser(true, { xmlns: true, strictEntities: true } as SAXOptions);
  parser.onerror = () => {
    throw cannotClean(`The SVG is not well-formed XML, at line ${parser.line + 1}.`);
  };
  let expansion = 0;
  parser.ondoctype = (doctype) => {
    if (doctype.includes("<!ATTLIST"))
      throw cannotClean("The SVG takes attributes from its DOCTYPE, which cannot be kept.");
    for (const [, name = "", double, single] of doctype.matchAll(ENTITY)) {
      const value = double ?? single ?? "";
      const get = (): string => {
        expansion += value.length;
        if (expansion > MAX_EXPANSION) throw cannotClean("The SVG's entities expand past the limit.");
        return value;
      };
      if (!(name in parser.ENTITIES)) Object.defineProperty(parser.ENTITIES, name, { get });
    }
  };
  return parser;
}

/** By its byte-order mark, or else its declaration, or else as UTF-8. */
export function decodeXml(bytes: Buffer): string {
  const mark = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)];
  const declared = /^<\?xml[^>]*encoding=["'](?!utf-16)([\w-]+)/i.exec(bytes.toString("latin1", 0, 200))?.[1];
  const encoding = mark ?? declared ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    throw cannotClean(`The file is not really an SVG: it is not text in ${encoding}.`);
  }
}

export function escapeText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("]]>", "]]&gt;");
}

export function escapeAttribute(value: string): string {
  return escapeText(value).replaceAll('"', "&quot;");
}
