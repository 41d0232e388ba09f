import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Api } from "../api.ts";
import { useLoad } from "../hooks.ts";
import { Empty, Loaded, Pager } from "../parts/states.tsx";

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
  const [page, setPage] = useState(0);
  const [cursors] = useState<(string | undefined)[]>([]);
  // One row more than is shown says whether another page follows.
  const state = useLoad(
    () =>
      api.manage<(Row & { cursor: string })[]>(method, {
        ...filter,
        limit: PAGE_SIZE + 1,
        cursor: cursors[page],
      }),
    [api, page, changes],
  );
  function turnTo(next: number): void {
    if (next > page) cursors[next] = state.value?.[PAGE_SIZE - 1]?.cursor;
    setPage(next);
  }
  return (
    <Loaded state={state}>
      {(rows) => (
        <>
          {rows.length === 0 ? <Empty>{empty}</Empty> : children(rows.slice(0, PAGE_SIZE))}
          <Pager page={page} hasNext={rows.length > PAGE_SIZE} onChange={turnTo} />
        </>
      )}
    </Loaded>
  );
}
