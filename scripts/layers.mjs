import { posix } from "node:path";

/** The layers, from the top, as the first column of the table under "## Layers" names them. */
export function parseLayers(markdown) {
  const section = markdown.split(/^## /m).find((text) => text.startsWith("Layers\n")) ?? "";
  return [...section.matchAll(/^\| `([^`]+)` \|/gm)].map(([, layer]) => layer);
}

/** Says what is wrong with the place of each file, and of what it imports. `sources` maps paths in src/ to texts. */
export function findViolations(layers, sources) {
  const layerOf = (path) =>
    layers.filter((layer) => path.startsWith(layer)).sort((a, b) => b.length - a.length)[0];
  const violations = [];
  const unused = new Set(layers);
  for (const [path, text] of sources) {
    const layer = layerOf(path);
    unused.delete(layer);
    if (!layer) violations.push(`src/${path} is in no layer.`);
    for (const target of layer ? importsOf(path, text) : []) {
      const other = layerOf(target);
      if (other && layers.indexOf(other) < layers.indexOf(layer))
        violations.push(`src/${path} imports src/${target}, and ${other} is above ${layer}.`);
    }
  }
  return [...violations, ...[...unused].map((layer) => `The layer ${layer} has no files.`)];
}

function importsOf(path, text) {
  const specifiers = text.matchAll(/\b(?:from|import)\s*\(?\s*"(\.[^"]*)"/g);
  return [...specifiers].map(([, specifier]) => posix.join(posix.dirname(path), specifier));
}
