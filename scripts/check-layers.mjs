import { readdirSync, readFileSync } from "node:fs";
import { findViolations, parseLayers } from "./layers.mjs";

const read = (path) => readFileSync(new URL(`../${path}`, import.meta.url), "utf8");
const paths = readdirSync(new URL("../src", import.meta.url), { recursive: true });
const sources = paths.filter((path) => /\.tsx?$/.test(path)).map((path) => [path, read(`src/${path}`)]);

const violations = findViolations(parseLayers(read("docs/architecture.md")), sources);
if (violations.length > 0) {
  console.error(
    [...violations, "Imports point down the table in docs/architecture.md, never up."].join("\n"),
  );
  process.exitCode = 1;
}
