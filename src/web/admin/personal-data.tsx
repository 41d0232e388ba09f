import type { VNode } from "preact";
import { formatCount } from "../../base/units.ts";
import type { Api } from "../api.ts";
import { Problem } from "../components/states.tsx";
import { download } from "../download.ts";
import { shortHash, shortKey } from "../format.ts";
import { useAction } from "../hooks.ts";
import type { AdminAction, AdminContext } from "./actions.tsx";
import { afterErasure, afterUnhiding } from "./outcomes.tsx";

/** Saves all that is on record about a key or a blob. */
export function RecordButton({ api, subject }: { api: Api; subject: string }): VNode {
  const { run, isBusy, error } = useAction();
  async function save(): Promise<void> {
    const record = await api.manage("readrecord", subject);
    download(`record-${shortHash(subject)}.json`, "application/json", JSON.stringify(record, null, 2));
    if (record.isPartial)
      throw new Error(
        "That has only the first 1,000 rows of each list. Run sepal admin export for all of them.",
      );
  }
  return (
    <>
      <button type="button" disabled={isBusy} onClick={() => run(save)}>
        Download the record
      </button>
      <Problem text={error} />
    </>
  );
}

export function KeyActions({ context, pubkey }: { context: AdminContext; pubkey: string }): VNode {
  const buttons = [hideAll(pubkey), unhideAll(pubkey), erase(pubkey)].map((action) => (
    <button
      key={action.verb}
      type="button"
      class={action.isHarmless ? undefined : "danger"}
      onClick={() => context.propose(action)}
    >
      {action.verb}
    </button>
  ));
  return <>{buttons}</>;
}

function hideAll(pubkey: string): AdminAction {
  return {
    title: `Hide all files of ${shortKey(pubkey)}?`,
    verb: "Hide all",
    isHarmless: true,
    body: <p>They are kept and no longer served. Files that others have uploaded too stay as they are.</p>,
    async perform(api, { reason }) {
      const { hidden, shared, isPurged } = await api.manage("hidepubkey", pubkey, reason);
      const body = (
        <p>
          Hid {formatCount(hidden, "upload")}.{" "}
          {shared > 0 && `Still served, since others have uploaded them too: ${shared}. `}
          {!isPurged && "A CDN keeps its copies until you purge them. "}The key can upload more until you ban
          it.
        </p>
      );
      return { title: "Hidden", body };
    },
  };
}

function unhideAll(pubkey: string): AdminAction {
  return {
    title: `Unhide the files of ${shortKey(pubkey)}?`,
    verb: "Unhide all",
    isHarmless: true,
    body: (
      <p>
        This undoes Hide all. A file that was hidden by itself stays hidden, and one that has been deleted
        meanwhile is removed for good.
      </p>
    ),
    perform: (api, { reason }) => api.manage("unhidepubkey", pubkey, reason).then(afterUnhiding),
  };
}

function erase(pubkey: string): AdminAction {
  return {
    title: `Erase ${shortKey(pubkey)}?`,
    verb: "Erase",
    body: (
      <label class="check">
        <input type="checkbox" required />
        <span>
          Delete all their uploads, and forget their account and their reports
          <small>This is final: no backup brings them back. It bans nothing, and lifts no ban.</small>
        </span>
      </label>
    ),
    perform: (api, { reason }) => api.manage("erasepubkey", pubkey, reason).then(afterErasure),
  };
}
