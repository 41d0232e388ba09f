import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Api, isServed } from "../api.ts";
import { useAction } from "../hooks.ts";
import { CopyField } from "../parts/copy.tsx";
import { Problem } from "../parts/states.tsx";
import type { Progress, Uploaded } from "../upload.ts";

const STAGES = { reading: "Reading", sending: "Sent", paused: "Interrupted. Trying again from" };

const AFTER_DELETE = {
  gone: "Deleted. To post it without its location, turn on Optimise and choose it again.",
  stays:
    "Your upload is deleted, but the file can still be read: another key has uploaded it too, or a cache has it.",
};

export interface Transfer extends Progress {
  id: number;
  name: string;
  /** As whom it is sent, who may have signed out since. */
  api: Api;
  cancel: AbortController;
  uploaded?: Uploaded;
  error?: string;
  /** While it waits for space. */
  retry?(): void;
}

type Props = Transfer & { onDeleted(): void };

/** One file, on its way or after it. */
export function TransferRow(props: Props): VNode {
  const { name, cancel, stage, fraction, uploaded, error, retry } = props;
  if (uploaded) return <Published {...props} uploaded={uploaded} />;
  if (error)
    return (
      <li>
        <span class="name">{name}</span>
        <Problem text={error} />
      </li>
    );
  if (retry)
    return (
      <li>
        <span class="name">{name}</span>
        <div class="row">
          <p>Your quota is too small for this. It goes on once you have paid for more space.</p>
          <button type="button" onClick={retry}>
            Try again
          </button>
          <button type="button" onClick={() => cancel.abort()}>
            Cancel
          </button>
        </div>
      </li>
    );
  return (
    <li class="copy">
      <div class="row spread">
        <span class="name">{name}</span>
        <small>
          {fraction < 1 || stage === "paused"
            ? `${STAGES[stage]} ${Math.floor(fraction * 100)}%`
            : "Finishing"}
        </small>
      </div>
      {/* With no value it shows that the server is at work. */}
      {fraction < 1 ? (
        <progress value={fraction} aria-label={`Uploading ${name}`} />
      ) : (
        <progress key="waiting" aria-label={`Processing ${name}`} />
      )}
      <button type="button" onClick={() => cancel.abort()}>
        Cancel
      </button>
    </li>
  );
}

function Published({ name, api, uploaded, onDeleted }: Props & { uploaded: Uploaded }): VNode {
  const [outcome, setOutcome] = useState<keyof typeof AFTER_DELETE>();
  const { run, isBusy, error } = useAction();
  async function remove(): Promise<void> {
    await api.deleteFile(uploaded.sha256);
    setOutcome((await isServed(uploaded.sha256)) ? "stays" : "gone");
    onDeleted();
  }
  if (outcome)
    return (
      <li>
        <span class="name">{name}</span>
        <p role="status">{AFTER_DELETE[outcome]}</p>
      </li>
    );
  return (
    <li class="stack">
      <CopyField label={name} value={uploaded.url} />
      {uploaded.holdsLocation && (
        <div class="row spread">
          <Problem
            text={
              error ?? "This file holds the place where it was taken, and anyone with its link can read that."
            }
          />
          <button type="button" class="danger" disabled={isBusy} onClick={() => run(remove)}>
            Delete it
          </button>
        </div>
      )}
    </li>
  );
}
