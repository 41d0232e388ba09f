import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Api } from "../api.ts";
import { Empty, Loaded, Pager } from "../components/states.tsx";
import { usePages } from "../hooks.ts";

const PAGE_SIZE = 24;

interface Props<Row> {
  api: Api;
  method: string;
  filter?: { pubkey?: string; sha256?: string; similar?: boolean };
  /** Counts the changes made, so that each one refreshes the list. */
  changes: number;
  empty: string;
  children(rows: Row[]): ComponentChildren;
}

/** One of the management lists, a page at a time. Give it a new `key` to start again with another filter. */
export function Paged<Row>({ api, method, filter, changes, empty, children }: Props<Row>): VNode {
  const [cursors] = useState<(string | undefined)[]>([]);
  const [state, turnTo] = usePages(
    async (number) => {
      // One row more than is shown says whether another page follows.
      const rows = await api.manage<(Row & { cursor: string })[]>(method, {
        ...filter,
        limit: PAGE_SIZE + 1,
        cursor: cursors[number],
      });
      cursors[number + 1] = rows[PAGE_SIZE - 1]?.cursor;
      return { rows: rows.slice(0, PAGE_SIZE), hasNext: rows.length > PAGE_SIZE };
    },
    [api, changes],
  );
  return (
    <Loaded state={state}>
      {({ rows, number, hasNext }) => (
        <>
          {rows.length === 0 ? <Empty>{empty}</Empty> : children(rows)}
          <Pager page={number} hasNext={hasNext} onChange={turnTo} />
        </>
      )}
    </Loaded>
  );
}
