import mime from "mime";

export const OCTET_STREAM = "application/octet-stream";
export const HLS_PLAYLIST = "application/vnd.apple.mpegurl";

/** An extension, and the type of a URL that ends in it. */
export type Label = [extension: string, type: string];

const NAME = "[a-z0-9][a-z0-9!#$&^_.+-]{0,126}";
const TYPE = new RegExp(`^(${NAME}/${NAME})\\s*(?:;|$)`);
const CHARSET = /;\s*charset="?([a-z0-9_.:-]{1,40})"?\s*(?:;|$)/;

/** Spellings that clients and sniffers use for types that browsers know by another name. */
const ALIASES = new Map([
  ["image/jpg", "image/jpeg"],
  ["image/apng", "image/png"],
  ["audio/mp3", "audio/mpeg"],
  ["audio/x-m4a", "audio/mp4"],
  ["audio/x-wav", "audio/wav"],
  ["audio/x-flac", "audio/flac"],
  ["video/x-m4v", "video/mp4"],
  ["video/matroska", "video/x-matroska"],
  ["application/x-mpegurl", HLS_PLAYLIST],
  ["audio/mpegurl", HLS_PLAYLIST],
  ["audio/x-mpegurl", HLS_PLAYLIST],
]);

/** Where the `mime` package has no extension, or its first is not the one that apps look for. */
const EXTENSIONS = new Map(
  Object.entries({
    audio: {
      ...{ mpeg: "mp3", ogg: "ogg", webm: "webm", flac: "flac", aac: "aac", opus: "opus", ac3: "ac3" },
      ...{ aiff: "aiff", "amr-wb": "awb", ape: "ape", wavpack: "wv", matroska: "mka", "vnd.wave": "wav" },
      ...{ "x-musepack": "mpc", "x-dsf": "dsf", "x-tta": "tta", "x-w64": "w64", "x-ms-asf": "wma" },
    },
    image: {
      ...{
        jpeg: "jpg",
        tiff: "tiff",
        icns: "icns",
        "x-xcf": "xcf",
        "x-sony-arw": "arw",
        "x-nikon-nef": "nef",
      },
      ...{ "x-canon-cr2": "cr2", "x-canon-cr3": "cr3", "x-olympus-orf": "orf", "x-panasonic-rw2": "rw2" },
      ...{ "x-fujifilm-raf": "raf" },
    },
    video: {
      quicktime: "mov",
      mp2t: "ts",
      mp1s: "mpg",
      mp2p: "mpg",
      "vnd.avi": "avi",
      dv: "dv",
      "x-dv": "dv",
    },
    application: {
      ...{ "vnd.debian.binary-package": "deb", "x-deb": "deb", "x-rpm": "rpm", "x-msi": "msi" },
      ...{ "vnd.microsoft.portable-executable": "exe", "vnd.appimage": "appimage", "vnd.flatpak": "flatpak" },
      ...{ "x-gzip": "gz", zstd: "zst", "x-lz4": "lz4", "x-lzip": "lz", "x-zip-compressed": "zip" },
      ...{ "vnd.sqlite3": "sqlite", "x-sqlite3": "sqlite", "vnd.apache.parquet": "parquet", cbor: "cbor" },
      ...{ "vnd.comicbook+zip": "cbz", "vnd.comicbook-rar": "cbr", pkcs12: "p12", "vnd.ms-asf": "asf" },
    },
  }).flatMap(([kind, names]) => Object.entries(names).map(([name, ending]) => [`${kind}/${name}`, ending])),
);

/** Reduces a label to one `type/subtype`, with a charset at most. What does not parse is dropped. */
export function parseMediaType(label: string | null | undefined): string | undefined {
  const text = label?.trim().toLowerCase() ?? "";
  const name = TYPE.exec(text)?.[1];
  if (name === undefined) return undefined;
  const type = ALIASES.get(name) ?? name;
  const charset = CHARSET.exec(text)?.[1];
  return charset === undefined || charset === "binary" ? type : `${type}; charset=${charset}`;
}

/** A type without its charset. */
export function essence(type: string): string {
  return type.split(";", 1)[0] as string;
}

/** The extension for a type. Where it has none of its own, the file's name may give one. */
export function extensionOf(type: string, fileName?: string | null): string {
  const known = EXTENSIONS.get(essence(type)) ?? mime.getExtension(type) ?? "bin";
  return known === "bin" ? (/.\.(\w{1,16})$/.exec(fileName ?? "")?.[1] ?? known) : known;
}

export function typeOfFileName(name: string): string | undefined {
  // A name with neither a dot nor a folder would be taken for an extension.
  return parseMediaType(mime.getType(`/${name}`));
}

export function typeOfUrl(url: string): string | undefined {
  return URL.canParse(url) ? typeOfFileName(new URL(url).pathname) : undefined;
}

export function isImageVideoOrAudio(type: string): boolean {
  return /^(image|video|audio)\//.test(type);
}

/** Whether a type fits a pattern: a whole type, `image/*` or `*`. */
export function matchesType(type: string, pattern: string): boolean {
  return pattern.endsWith("*") ? type.startsWith(pattern.slice(0, -1)) : essence(type) === pattern;
}
