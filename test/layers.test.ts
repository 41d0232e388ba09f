import { expect, test } from "vitest";
import { findViolations, parseLayers } from "../scripts/layers.mjs";

const LAYERS = parseLayers(`# Architecture

## Layers

| In \`src/\` | Job |
|---|---|
| \`server.ts\` | Top. |
| \`blobs/write/\` | Above its parent folder. |
| \`blobs/\` | Bottom. |

## Data

| \`other/\` | Not a layer. |
`);

const check = (changes) =>
  findViolations(
    LAYERS,
    Object.entries({
      "server.ts": 'import { a } from "./blobs/write/a.ts";',
      "blobs/write/a.ts": 'import { b } from "../b.ts";\nimport { sql } from "drizzle-orm";',
      "blobs/b.ts": "",
      ...changes,
    }),
  );

test("lets imports point down the table of layers", () => {
  expect([LAYERS, check({})]).toEqual([["server.ts", "blobs/write/", "blobs/"], []]);
});

test.each([
  'import type {\n  A,\n} from "./write/a.ts";',
  'export { a } from "./write/a.ts";',
  'import "./write/a.ts";',
  'await import(\n  "../blobs/write/a.ts"\n);',
])("finds an import that points up: %j", (text) => {
  expect(check({ "blobs/b.ts": text })).toEqual([
    "src/blobs/b.ts imports src/blobs/write/a.ts, and blobs/write/ is above blobs/.",
  ]);
});

test("finds a folder that the table lacks, and a layer that has gone", () => {
  expect(findViolations(["blobs/"], [["new/c.ts", ""]])).toEqual([
    "src/new/c.ts is in no layer.",
    "The layer blobs/ has no files.",
  ]);
});
