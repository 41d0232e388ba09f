import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { hashBytes } from "../../base/hash.ts";
import { packageFile } from "../../base/package.ts";
import { type Context, header } from "../common/context.ts";

export const ASSET_TYPES = { "app.js": "text/javascript", "app.css": "text/css" };

export type AssetName = keyof typeof ASSET_TYPES;

interface Asset {
  plain: Uint8Array<ArrayBuffer>;
  gzipped: Uint8Array<ArrayBuffer>;
  version: string;
}

/** The pages' script and style sheet, each read when it is first needed. */
export class Assets {
  readonly #loaded = new Map<AssetName, Asset>();

  /** From the server's root. */
  pathOf(name: AssetName): string {
    return `assets/${name}?v=${this.#load(name).version}`;
  }

  send(c: Context, name: AssetName): Response {
    const { plain, gzipped } = this.#load(name);
    const headers = {
      "Content-Type": `${ASSET_TYPES[name]}; charset=utf-8`,
      "Cache-Control": "public, max-age=31536000, immutable",
      Vary: "Accept-Encoding",
    };
    return header(c, "accept-encoding")?.includes("gzip")
      ? c.body(gzipped, 200, { ...headers, "Content-Encoding": "gzip" })
      : c.body(plain, 200, headers);
  }

  #load(name: AssetName): Asset {
    const known = this.#loaded.get(name);
    if (known) return known;
    const plain = readFileSync(packageFile(`dist/web/${name}`));
    const asset = { plain, gzipped: gzipSync(plain), version: hashBytes(plain).slice(0, 12) };
    this.#loaded.set(name, asset);
    return asset;
  }
}
