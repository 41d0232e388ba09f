import { parseSha256 } from "../base/ids.ts";
import type { Catalogue } from "../db/catalogue.ts";
import { isAnyOf } from "../db/fragments.ts";
import { blobs } from "../db/schema.ts";
import type { BlobStore } from "../store/store.ts";

const PAGE_SIZE = 1000;

interface Dependencies {
  catalogue: Catalogue;
  store: BlobStore;
}

/** The names in the store that the catalogue has no row for. */
export async function* strays({ catalogue, store }: Dependencies): AsyncIterable<string> {
  async function* withoutRows(names: string[]): AsyncIterable<string> {
    const rows = await catalogue.db
      .select({ sha256: blobs.sha256 })
      .from(blobs)
      .where(isAnyOf(blobs.sha256, names));
    const known = new Set<string>(rows.map(({ sha256 }) => sha256));
    for (const name of names.filter((each) => !known.has(each))) {
      // The collector may have taken both bytes and row since the name was listed.
      const sha256 = parseSha256(name);
      if (sha256 !== name || (await store.sizeOf(sha256)) !== undefined) yield name;
    }
  }
  const names: string[] = [];
  for await (const name of store.list())
    if (names.push(name) === PAGE_SIZE) yield* withoutRows(names.splice(0));
  yield* withoutRows(names);
}
