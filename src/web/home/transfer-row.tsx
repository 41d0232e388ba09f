import type { ComponentChildren, VNode } from "preact";
import { Problem } from "../components/states.tsx";
import type { Progress } from "../file-transport.ts";
import { Published } from "./published.tsx";
import type { Transfer, Transfers } from "./transfers.ts";

const STAGES = { reading: "Reading", sending: "Sent", paused: "Interrupted. Trying again from" };

interface Props {
  transfer: Transfer;
  transfers: Transfers;
  /** Whether the server lets a sender insist on publishing a position. */
  mayKeepLocation: boolean;
}

export function TransferRow({ transfer, transfers, mayKeepLocation }: Props): VNode {
  const { file, choices, state } = transfer;
  const { name } = file;
  const cancel = (
    <button type="button" onClick={() => transfer.cancel.abort()}>
      Cancel
    </button>
  );
  const row = (body: ComponentChildren, buttons?: ComponentChildren): VNode => (
    <li class="card transfer">
      <div>
        <strong class="name" title={name}>
          {name}
        </strong>
        {body}
      </div>
      {buttons && <div class="row">{buttons}</div>}
    </li>
  );
  switch (state.stage) {
    case "published":
      return (
        <Published
          name={name}
          result={state.result}
          onDelete={(hash) => transfers.withdraw(transfer, hash)}
        />
      );
    case "queued":
      return row(<small>Waiting for its turn</small>, cancel);
    case "located":
      return row(
        <Problem text="This file holds the place where it was taken, so it has not been published. Optimising removes that." />,
        <>
          {!choices.optimise && (
            <button
              type="button"
              class="primary"
              onClick={() => transfers.resend(transfer, { optimise: true })}
            >
              Optimise it
            </button>
          )}
          {mayKeepLocation && (
            <button type="button" onClick={() => transfers.resend(transfer, { keepLocation: true })}>
              Publish the location too
            </button>
          )}
          {cancel}
        </>,
      );
    case "cancelling":
      return row(<p>Cancelling…</p>);
    case "cancelled":
      return row(<p>Cancelled.</p>);
    case "unconfirmed":
      return row(
        <Problem text="The cancel may have come too late. If the file is under My files, delete it there." />,
      );
    case "failed":
      return row(<Problem text={state.reason} />);
    case "unpaid":
      return row(
        <p>Your quota is too small for this. It goes on once you have paid for more space.</p>,
        <>
          <button type="button" onClick={state.retry}>
            Try again
          </button>
          {cancel}
        </>,
      );
    case "deleted":
      return row(
        <p role="status">
          {state.isStillServed
            ? "Your upload is deleted, but the file can still be read: another key has uploaded it too, or a cache has it."
            : "Deleted."}
        </p>,
      );
    default:
      return row(<ProgressBar name={name} {...state} />, cancel);
  }
}

function ProgressBar({ name, stage, fraction }: Progress & { name: string }): VNode {
  return (
    <>
      {/* With no value it shows that the server is at work. */}
      {fraction < 1 ? (
        <progress value={fraction} aria-label={`Uploading ${name}`} />
      ) : (
        <progress key="waiting" aria-label={`Processing ${name}`} />
      )}
      <small>
        {fraction < 1 || stage === "paused" ? `${STAGES[stage]} ${Math.floor(fraction * 100)}%` : "Finishing"}
      </small>
    </>
  );
}
