import { createReadStream, existsSync } from "node:fs";
import { mkdir, open, readdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { SQL } from "drizzle-orm";
import { forEach } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { Teardown } from "../../base/teardown.ts";
import { type StoreReader, Unreadable } from "../../blobs/read/store-reader.ts";
import type { Catalogue } from "../../db/catalogue.ts";
import { statement } from "../../db/statement.ts";
import type { ExportResult } from "../../protocol/admin.ts";
import { extensionOf } from "../../protocol/media-type.ts";
import { PRIVATE } from "../../store/data-folder.ts";
import type { Spool } from "../../store/spool.ts";
import { List } from "../backup/list.ts";
import { COPIES_AT_ONCE } from "../copier.ts";
import { asLines, listsOf, type Subject } from "./record.ts";

const RECORD = "record.json";
/** A file has this ending until it is whole. */
const PARTIAL = ".partial";
const ROWS_AT_ONCE = 200;

interface Dependencies {
  catalogue: Catalogue;
  spool: Spool;
  storeReader: StoreReader;
}

interface ListedFile {
  sha256: Sha256;
  size: number;
  type: string;
  hidden: boolean;
}

/** Writes a record and its files, with few rows in memory at a time. Run again, it finishes one that was interrupted. */
export async function exportTo(
  deps: Dependencies,
  subject: Subject,
  folder: string,
  onProgress: (files: number) => void,
): Promise<ExportResult> {
  const opening = `{\n"subject": ${JSON.stringify(subject)}`;
  await claim(folder, opening);
  await using teardown = new Teardown();
  const catalogue = teardown.closing(deps.catalogue.forLongWork());
  const record = teardown.closing(await open(join(folder, RECORD + PARTIAL), "w"));
  await record.appendFile(`${opening},\n"exported": ${JSON.stringify(new Date())},\n"lists": {`);

  const { files, ...others } = listsOf(subject);
  for (const [name, query] of Object.entries(others)) {
    await record.appendFile(`\n"${name}": [`);
    let separator = "\n";
    for await (const lines of linesOf(catalogue, query)) {
      await record.appendFile(separator + lines.join(",\n"));
      separator = ",\n";
    }
    await record.appendFile("],");
  }

  // By way of the spool, since the copying may take hours, and a cursor would hold a snapshot of the database for that long.
  const list = teardown.use(await List.ofTexts<ListedFile>(deps.spool, joined(linesOf(catalogue, files))));
  const result = { files: 0, hidden: 0, missing: 0 };
  let written = record.appendFile('\n"files": [');
  await forEach(list.rows(), COPIES_AT_ONCE, async (file) => {
    const path = await copyFile(deps.storeReader, file, folder);
    const separator = result.files + result.missing > 0 ? ",\n" : "\n";
    result[path ? "files" : "missing"]++;
    if (path && file.hidden) result.hidden++;
    written = written.then(() => record.appendFile(separator + JSON.stringify({ path, ...file })));
    await written;
    onProgress(result.files);
  });
  await written;
  await record.appendFile("]\n}\n}\n");
  await record.sync();
  await rename(join(folder, RECORD + PARTIAL), join(folder, RECORD));
  return result;
}

/** A finished export may be the only copy of something, and another person's must not be mixed in. */
async function claim(folder: string, opening: string): Promise<void> {
  await mkdir(folder, { recursive: true, mode: PRIVATE });
  const names = (await readdir(folder)).filter((name) => !/^(\.|lost\+found$)/.test(name));
  if (names.length === 0) return;
  if (names.includes(RECORD + PARTIAL)) {
    const begun = await text(createReadStream(join(folder, RECORD + PARTIAL), { end: opening.length - 1 }));
    if (opening.startsWith(begun)) return;
  }
  throw new SetupError(
    `${folder} ${names.includes(RECORD) ? "holds a finished export" : "is not empty"}. Give a new folder.`,
  );
}

async function* linesOf({ client }: Catalogue, query: SQL): AsyncIterable<string[]> {
  const { text, values } = statement(asLines(query));
  for await (const rows of client.unsafe<{ line: string }[]>(text, values as never[]).cursor(ROWS_AT_ONCE))
    yield rows.map(({ line }) => line);
}

async function* joined(batches: AsyncIterable<string[]>): AsyncIterable<string> {
  for await (const lines of batches) yield `${lines.join("\n")}\n`;
}

/** Gives its path in the folder, or null if it cannot be read. No part of that is a name that someone chose. */
async function copyFile(storeReader: StoreReader, file: ListedFile, folder: string): Promise<string | null> {
  const name = `${file.sha256}.${extensionOf(file.type)}`;
  const [own, other] = file.hidden ? ["hidden", "files"] : ["files", "hidden"];
  const path = join(folder, own, name);
  if (existsSync(path)) return `${own}/${name}`;
  // It may have been hidden since an earlier try.
  await rm(join(folder, other, name), { force: true });
  await mkdir(join(folder, own), { recursive: true, mode: PRIVATE });
  try {
    await writeFile(path + PARTIAL, await storeReader.open(file), { flush: true });
    await rename(path + PARTIAL, path);
    return `${own}/${name}`;
  } catch (error) {
    await rm(path + PARTIAL, { force: true });
    if (error instanceof Unreadable) return null;
    throw error;
  }
}
