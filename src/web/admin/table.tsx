import type { ComponentChildren, VNode } from "preact";
import type { ResultOf } from "../../protocol/nip86.ts";
import { shortKey } from "../format.ts";
import { type List, Paged, type PagedProps } from "./paged.tsx";

interface Props<M extends List> extends Omit<PagedProps<M>, "children"> {
  columns: Record<string, (row: ResultOf<M>[number]) => ComponentChildren>;
  /** A note that stands below the rows, if there are any. */
  children?: ComponentChildren;
}

/** One of the management lists. On a phone each row becomes a card, whose cells take their headings from `data-label`. */
export function Table<M extends List>({ columns, children, ...list }: Props<M>): VNode {
  const headings = Object.keys(columns).map((name) => (
    <th key={name} scope="col">
      {name}
    </th>
  ));
  const cellsOf = (row: ResultOf<M>[number]): VNode[] =>
    Object.entries(columns).map(([name, cell]) => (
      <td key={name} data-label={name}>
        {cell(row)}
      </td>
    ));
  return (
    <Paged {...list}>
      {(rows) => (
        <>
          <table>
            <thead>
              <tr>{headings}</tr>
            </thead>
            <tbody>
              {rows.map((row) => (
                <tr key={row.cursor}>{cellsOf(row)}</tr>
              ))}
            </tbody>
          </table>
          {children && <small>{children}</small>}
        </>
      )}
    </Paged>
  );
}

/** A cell that leads to a key's account and uploads. */
export function keyLink({ pubkey }: { pubkey: string }): VNode {
  return (
    <a class="whole" href={`#key/${pubkey}`}>
      {shortKey(pubkey)}
    </a>
  );
}

/** Keys become npubs, and hashes are cut to where they differ. */
export const readable = (text: string, asKeys: boolean): string =>
  text.replace(/[0-9a-f]{64}/g, (hex) => (asKeys ? shortKey(hex) : `${hex.slice(0, 16)}…`));
