import type { VNode } from "preact";
import { formatUsage } from "../format.ts";
import { ActionButton, type AdminContext, ban, setQuota } from "./actions.tsx";
import { Paged } from "./paged.tsx";
import { keyLink, type Row, Table } from "./table.tsx";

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
            Key: keyLink,
            Files: ({ files }) => files.toLocaleString(),
            Used: ({ used, quota }) => formatUsage(used, quota),
            Status: ({ status }) => status ?? "ordinary",
            Actions: ({ pubkey, status }) => (
              <>
                <ActionButton context={context} action={setQuota(pubkey)} />
                {status !== "banned" && <ActionButton context={context} action={ban(context.api, pubkey)} />}
              </>
            ),
          }}
        />
      )}
    </Paged>
  );
}
