import type { VNode } from "preact";
import { ActionButton, type AdminAction, type AdminContext, removeEntry } from "./actions.tsx";
import { Paged } from "./paged.tsx";
import { type Row, readable, Table } from "./table.tsx";

const LISTS = [
  {
    title: "Allowed keys",
    field: "pubkey",
    list: "listallowedpubkeys",
    add: "allowpubkey",
    remove: "unallowpubkey",
    hint: "An npub or a hex pubkey",
  },
  {
    title: "Banned keys",
    field: "pubkey",
    list: "listbannedpubkeys",
    add: "banpubkey",
    remove: "unbanpubkey",
    hint: "An npub or a hex pubkey",
  },
  {
    title: "Banned addresses",
    field: "ip",
    list: "listblockedips",
    add: "blockip",
    remove: "unblockip",
    hint: "An address or a range",
  },
  {
    title: "Banned files",
    field: "id",
    list: "listbannedevents",
    add: "takedown",
    remove: "unbanevent",
    hint: "A hash or a URL. The file is taken down",
  },
] as const;

type ListRow = Row & Record<"pubkey" | "ip" | "id", string> & { reason: string | null };

export function Lists(context: AdminContext): VNode {
  return (
    <>
      {LISTS.map(({ title, field, list, add, remove, hint }) => {
        const shown = (row: ListRow): string => readable(row[field], field === "pubkey");
        const adding: AdminAction = {
          title: `Add to ${title.toLowerCase()}`,
          verb: "Add",
          isHarmless: add === "allowpubkey",
          body: (
            <label class="field">
              {hint}
              <input name="target" required />
            </label>
          ),
          perform: (api, { target, reason }) => api.manage(add, target, reason),
        };
        return (
          <section key={list} class="stack" aria-label={title}>
            <div class="row spread">
              <h2>{title}</h2>
              <ActionButton context={context} action={adding} />
            </div>
            <Paged<ListRow> {...context} method={list} empty="None.">
              {(rows) => (
                <Table
                  rows={rows}
                  columns={{
                    Entry: shown,
                    Reason: ({ reason }) => reason,
                    Actions: (row) => (
                      <ActionButton
                        context={context}
                        action={removeEntry(title.toLowerCase(), remove, row[field], shown(row))}
                      />
                    ),
                  }}
                />
              )}
            </Paged>
          </section>
        );
      })}
    </>
  );
}
