import type { VNode } from "preact";
import type { Listed } from "../../protocol/admin.ts";
import { ActionButton, type AdminAction, type AdminContext, removeEntry } from "./actions.tsx";
import { afterTakedown } from "./outcomes.tsx";
import { readable, Table } from "./table.tsx";

const LISTS = [
  {
    title: "Allowed keys",
    list: "listallowedpubkeys",
    add: "allowpubkey",
    remove: "unallowpubkey",
    hint: "An npub or a hex pubkey",
  },
  {
    title: "Banned keys",
    list: "listbannedpubkeys",
    add: "banpubkey",
    remove: "unbanpubkey",
    hint: "An npub or a hex pubkey",
  },
  {
    title: "Banned addresses",
    list: "listblockedips",
    add: "blockip",
    remove: "unblockip",
    hint: "An address or a range",
  },
  {
    title: "Banned files",
    list: "listbannedevents",
    add: "takedown",
    remove: "unbanevent",
    hint: "A hash or a URL. The file is taken down, which is final",
  },
] as const;

type Entry = Listed<"pubkey"> | Listed<"ip"> | Listed<"id">;

function entryOf(row: Entry): string {
  return "pubkey" in row ? row.pubkey : "ip" in row ? row.ip : row.id;
}

export function Lists(context: AdminContext): VNode {
  return (
    <>
      {LISTS.map(({ title, list, add, remove, hint }) => {
        const shown = (entry: string): string => readable(entry, list.endsWith("pubkeys"));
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
          perform: (api, { target = "", reason }) =>
            add === "takedown"
              ? api.manage(add, target, reason).then(afterTakedown)
              : api.manage(add, target, reason),
        };
        return (
          <section key={list} class="stack" aria-label={title}>
            <div class="row spread">
              <h2>{title}</h2>
              <ActionButton context={context} action={adding} />
            </div>
            <Table
              {...context}
              method={list}
              empty="None."
              columns={{
                Entry: (row) => shown(entryOf(row)),
                Reason: ({ reason }) => reason,
                Actions: (row) => (
                  <ActionButton
                    context={context}
                    action={removeEntry(title.toLowerCase(), remove, entryOf(row), shown(entryOf(row)))}
                  />
                ),
              }}
            />
          </section>
        );
      })}
    </>
  );
}
