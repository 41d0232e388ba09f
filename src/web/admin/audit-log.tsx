import type { VNode } from "preact";
import { formatMoment } from "../format.ts";
import type { AdminContext } from "./actions.tsx";
import { Paged } from "./paged.tsx";
import { type Row, readable, Table } from "./table.tsx";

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
            Reason: ({ reason }) => reason,
          }}
        />
      )}
    </Paged>
  );
}
