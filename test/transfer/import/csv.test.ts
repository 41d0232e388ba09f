import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readCsv } from "../../../src/transfer/import/csv.ts";
import { parseTime } from "../../../src/transfer/import/dates.ts";
import { alice } from "../../support/person.ts";
import { scratchDir, sha256 } from "../../support/scratch.ts";

const [hash, key] = [sha256("a"), alice.pubkey];
/** 2024-03-25 14:05:00 UTC. */
const TIME = 1_711_375_500;

async function rowsOf(content, order) {
  const path = join(await scratchDir(), "owners.csv");
  await writeFile(path, content);
  const rows = [];
  for await (const row of readCsv(path, order)) rows.push(row);
  return rows;
}

test.each([
  ["no header", `${hash},${key},image/png,${TIME}`],
  [
    "a spreadsheet",
    `\uFEFFsep=;\r\nMy export;;;\r\n"Created At";MIME Type;Owner;SHA-256\r\n25.03.2024 14:05;IMAGE/PNG;'${key};${hash.toUpperCase()}\r\n;;;\r\n`,
  ],
  [
    "UTF-16 with tabs",
    Buffer.from(`\uFEFFhash\tpubkey\ttype\ttime\n0x${hash}\t${key}\timage/png\t${TIME}000\n`, "utf16le"),
  ],
  [
    "psql",
    ` hash | pubkey | type | time\n------+------+-----+---\n \\x${hash} | ${key} | image/png | 2024-03-25 15:05:00+01\n(1 row)\n\n`,
  ],
  [
    "mysql",
    `+---+---+\n| hash | pubkey | type | time |\n+---+---+\n| ${hash} | ${key} | image/png | 2024-03-25 14:05:00 |\n+---+---+\n1 row in set (0.1 sec)\n`,
  ],
])("reads a table from %s", async (_, content) => {
  expect(await rowsOf(content)).toEqual([{ sha256: hash, pubkey: key, type: "image/png", time: TIME }]);
});

test.each([
  "2024-03-25T14:05:00.123Z",
  "2024/3/25 14:05",
  "3/25/24 2:05 PM",
  "25/03/2024 14:05",
  "Mon, 25 Mar 2024 09:05:00 -0500",
  "March 25, 2024 2:05 pm",
  "1,711,375,500",
  "45376.586805556",
])("reads the time %s", (text) => {
  expect(parseTime(text)).toBe(TIME);
});

test("takes NULL for nothing, and stops at the line of what it would have to guess", async () => {
  expect(await rowsOf(`${hash},NULL,\\N,`)).toEqual([{ sha256: hash }]);
  const ambiguous = `hash,time\n${hash},01/02/2024`;
  await expect(rowsOf(ambiguous)).rejects.toThrow(/line 2: the time "01\/02\/2024" .*--dates/);
  expect((await rowsOf(ambiguous, "dmy"))[0].time).toBe(Date.UTC(2024, 1, 1) / 1000);
  await expect(rowsOf(`${hash},,,1.71138E+09`)).rejects.toThrow(/rounded/);
  for (const time of ["2024-02-31", "2024-03-25 14:05 PST", "2024-03-25 14:75"]) {
    await expect(rowsOf(`${hash},,,${time}`)).rejects.toThrow(/not a date/);
  }
  await expect(rowsOf(`${hash},${key}\n${hash},bob`)).rejects.toThrow(/line 2: the pubkey "bob"/);
  await expect(rowsOf(`hash,who\n${hash},${key}`)).rejects.toThrow(/no column is called pubkey/);
  await expect(rowsOf(`hash,pubkey,date,time\n${hash},,2024-03-25,14:05`)).rejects.toThrow(
    /apart from the date/,
  );
  await expect(rowsOf("")).rejects.toThrow(/no rows/);
});

test("asks which end the year is at when both could be, and takes each answer", async () => {
  for (const date of ["24-03-25", "24/3/5", "24/03/25 14:05"])
    expect(() => parseTime(date)).toThrow(/year first or last. Add --dates ymd/);
  expect(parseTime("24-03-25 14:05", "ymd")).toBe(TIME);
  expect(parseTime("25-03-24 14:05", "dmy")).toBe(TIME);
  expect(() => parseTime("25/03/2024", "ymd")).toThrow(/does not have its year first/);
});

test.each([
  ["stored", TIME, "time"],
  ["when", "2024-03-25 14:05", "time"],
  ["Datum", "25 Mar 2024", "time"],
  ["day", "20240325", "time"],
  ["mime_name", "image/png", "type"],
])("stops at a column called %s, which would be passed over", async (title, value, meant) => {
  const table = (name) => `hash,pubkey,size,${name}\n${hash},${key},1500000000,${value}`;
  await expect(rowsOf(table(title))).rejects.toThrow(`line 2: the column "${title}" seems to hold ${meant}s`);
  expect(await rowsOf(table(`_${title}`))).toEqual([{ sha256: hash, pubkey: key }]);
});
