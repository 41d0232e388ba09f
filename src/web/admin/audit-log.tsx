import type { VNode } from "preact";
import { formatMoment } from "../format.ts";
import type { AdminContext } from "./actions.tsx";
import { keyLink, readable, Table } from "./table.tsx";

/** The rest are in the blob's record. */
const SHOWN_OWNERS = 20;

export function AuditLog(context: AdminContext): VNode {
  return (
    <Table
      {...context}
      method="listauditlog"
      empty="No admin has done anything yet."
      columns={{
        When: ({ time }) => formatMoment(time),
        Who: ({ actor }) => readable(actor, true),
        What: ({ action, target, owners }) => (
          <div>
            {action} {readable(target, /pubkey|quota|trim/.test(action))}
            <ul>
              {owners?.slice(0, SHOWN_OWNERS).map((owner) => (
                <li key={owner.pubkey}>
                  <small>
                    Uploaded by {keyLink(owner)}, {formatMoment(owner.uploaded)}
                  </small>
                </li>
              ))}
            </ul>
          </div>
        ),
        Reason: ({ reason }) => reason,
      }}
    />
  );
}
