import type { ComponentChildren, VNode } from "preact";
import { shortKey } from "../format.ts";

export type Row = { cursor: string };

/** On a phone each row becomes a card, whose cells take their headings from `data-label`. */
export function Table<R extends Row>({
  rows,
  columns,
}: {
  rows: R[];
  columns: Record<string, (row: R) => ComponentChildren>;
}): VNode {
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((name) => (
            <th key={name} scope="col">
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={row.cursor}>
            {Object.entries(columns).map(([name, cell]) => (
              <td key={name} data-label={name}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** A cell that leads to a key's account and uploads. */
export function keyLink({ pubkey }: { pubkey: string }): VNode {
  return (
    <a class="whole" href={`#search/${pubkey}`}>
      {shortKey(pubkey)}
    </a>
  );
}

/** Keys become npubs, and hashes are cut to where they differ. */
export const readable = (text: string, asKeys: boolean): string =>
  text.replace(/[0-9a-f]{64}/g, (hex) => (asKeys ? shortKey(hex) : `${hex.slice(0, 16)}…`));
