import type { ComponentChildren, VNode } from "preact";
import { formatBytes } from "../../base/units.ts";
import { formatMoment, shortKey } from "../format.ts";
import { type AdminAction, type AdminContext, ban, removeEntry, setQuota } from "./actions.tsx";
import { Paged } from "./paged.tsx";

type Row = { cursor: string };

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

function ActionButton({ context, action }: { context: AdminContext; action: AdminAction }): VNode {
  return (
    <button type="button" class="quiet" onClick={() => context.propose(action)}>
      {action.verb}
    </button>
  );
}

/** Keys become npubs, and hashes are cut to where they differ. */
const readable = (text: string, asKeys: boolean): string =>
  text.replace(/[0-9a-f]{64}/g, (hex) => (asKeys ? shortKey(hex) : `${hex.slice(0, 16)}…`));

type Account = Row & {
  pubkey: string;
  used: number;
  files: number;
  quota: number | null;
  status: string | null;
};

export function Accounts({ filter, ...context }: AdminContext & { filter?: { pubkey: string } }): VNode {
  return (
    <Paged<Account>
      {...context}
      method="listaccounts"
      filter={filter}
      empty={filter ? "This key has no account here." : "No accounts yet."}
    >
      {(rows) => (
        <Table
          rows={rows}
          columns={{
            Key: ({ pubkey }) => <a href={`#search/${pubkey}`}>{shortKey(pubkey)}</a>,
            Files: ({ files }) => files.toLocaleString(),
            Used: ({ used, quota }) =>
              `${formatBytes(used)}${quota === null ? "" : ` of ${formatBytes(quota)}`}`,
            Status: ({ status }) => status ?? "ordinary",
            Actions: ({ pubkey, status }) => (
              <>
                <ActionButton context={context} action={setQuota(pubkey)} />
                {status !== "banned" && <ActionButton context={context} action={ban(pubkey)} />}
              </>
            ),
          }}
        />
      )}
    </Paged>
  );
}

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
    remove: "allowevent",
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

type Entry = Row & { time: number; actor: string; action: string; target: string; reason: string | null };

export function AuditLog(context: AdminContext): VNode {
  return (
    <Paged<Entry> {...context} method="listauditlog" empty="No admin has done anything yet.">
      {(rows) => (
        <Table
          rows={rows}
          columns={{
            When: ({ time }) => formatMoment(time),
            Who: ({ actor }) => readable(actor, true),
            What: ({ action, target }) => `${action} ${readable(target, /pubkey|quota|trim/.test(action))}`,
            Why: ({ reason }) => reason,
          }}
        />
      )}
    </Paged>
  );
}
