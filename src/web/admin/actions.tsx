import type { ComponentChildren, VNode } from "preact";
import { formatBytes, formatCount } from "../../base/units.ts";
import type { OpenReports } from "../../protocol/admin.ts";
import type { Api } from "../api.ts";
import { Confirm } from "../components/dialog.tsx";
import { Loaded } from "../components/states.tsx";
import { shortKey } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { afterDismissal, afterHiding, afterTakedown, afterUnhiding, type Outcome } from "./outcomes.tsx";

/** Something that an admin confirms, with a reason for the audit log. */
export interface AdminAction {
  title: string;
  verb: string;
  isHarmless?: boolean;
  body: ComponentChildren;
  /** It gives an `Outcome`, if there is more to say than the lists will show. */
  perform(api: Api, fields: Record<string, string>): Promise<Outcome | true>;
}

/** What every part of the admin page works with. */
export interface AdminContext {
  api: Api;
  changes: number;
  open: OpenReports;
  hasDialog: boolean;
  propose(action: AdminAction): void;
}

interface ActionDialogProps {
  api: Api;
  action: AdminAction;
  onDone(result: Outcome | true): void;
  onClose(): void;
}

export function ActionDialog({ api, action, onDone, onClose }: ActionDialogProps): VNode {
  const { perform, body, ...dialog } = action;
  return (
    <Confirm {...dialog} onClose={onClose} onConfirm={(fields) => perform(api, fields).then(onDone)}>
      {body}
      <label class="field">
        Reason, for the audit log
        <input name="reason" maxLength={2000} />
      </label>
    </Confirm>
  );
}

export function ActionButton({ context, action }: { context: AdminContext; action: AdminAction }): VNode {
  return (
    <button type="button" class="quiet" onClick={() => context.propose(action)}>
      {action.verb}
    </button>
  );
}

export function hide(hashes: string[]): AdminAction {
  return {
    title: hashes.length === 1 ? "Hide this?" : `Hide ${hashes.length} files?`,
    verb: "Hide",
    isHarmless: true,
    body: (
      <p>
        {hashes.length === 1 ? "It" : "Each"} is no longer served, and its reports are closed. It is kept,
        with who uploaded it, until you unhide it or take it down.
      </p>
    ),
    perform: (api, { reason }) => api.manage("hideblob", hashes, reason).then(afterHiding),
  };
}

export function unhide(hash: string): AdminAction {
  return {
    title: "Unhide this?",
    verb: "Unhide",
    isHarmless: true,
    body: (
      <p>
        It is served again at all its links. If its owners have deleted it meanwhile, it is removed for good.
      </p>
    ),
    perform: (api, { reason }) => api.manage("unhideblob", hash, reason).then(afterUnhiding),
  };
}

export function takeDown(hashes: string[]): AdminAction {
  return {
    title: hashes.length === 1 ? "Take this down?" : `Take down ${hashes.length} files?`,
    verb: "Take down",
    body: (
      <>
        <p>
          {hashes.length === 1 ? "It" : "Each"} is removed for every owner, with all copies made from it, and
          cannot be uploaded again. <strong>This is final</strong>: the files are destroyed, in backups too.
          To keep them, hide them instead.
        </p>
        <label class="check">
          <input type="checkbox" name="looks" defaultChecked />
          <span>
            Also refuse pictures that look the same
            <small>
              Turn this off for a screenshot or a meme, which others with the same layout would match.
            </small>
          </span>
        </label>
      </>
    ),
    perform: (api, { reason, looks }) => api.manage("takedown", hashes, reason, !looks).then(afterTakedown),
  };
}

export function dismiss(hashes: string[]): AdminAction {
  return {
    title: hashes.length === 1 ? "Dismiss?" : `Dismiss ${hashes.length} files?`,
    verb: "Dismiss",
    isHarmless: true,
    body: <p>{hashes.length === 1 ? "The" : "Each"} file stays as it is, and its reports are closed.</p>,
    perform: (api, { reason }) => api.manage("dismissreports", hashes, reason).then(afterDismissal),
  };
}

export function ban(api: Api, pubkey: string): AdminAction {
  return {
    title: `Ban ${shortKey(pubkey)}?`,
    verb: "Ban",
    body: <RemovalChoice api={api} pubkey={pubkey} />,
    perform: (api, { reason, remove }) => api.manage("banpubkey", pubkey, reason, Boolean(remove)),
  };
}

/** It asks the server how much would go, since the list behind the dialog may be old. */
function RemovalChoice({ api, pubkey }: { api: Api; pubkey: string }): VNode {
  const state = useLoad(() => api.manage("listaccounts", { pubkey }), [api, pubkey]);
  return (
    <Loaded state={state}>
      {([account]) =>
        account?.files ? (
          <label class="check">
            <input type="checkbox" name="remove" />
            <span>
              Also remove their {formatCount(account.files, "file")}, {formatBytes(account.used)} in all
              <small>Only a backup can bring them back.</small>
            </span>
          </label>
        ) : (
          <p>They have no files here.</p>
        )
      }
    </Loaded>
  );
}

export function setQuota(pubkey: string): AdminAction {
  return {
    title: `Quota for ${shortKey(pubkey)}`,
    verb: "Set quota",
    isHarmless: true,
    body: (
      <label class="field">
        A size such as 50GB, or off, or default
        <input name="quota" required />
      </label>
    ),
    perform: (api, { quota = "", reason }) => api.manage("setquota", pubkey, quota, reason),
  };
}

/** `method` takes the entry off its list, and `shown` is the entry as the list shows it. */
export function removeEntry(
  list: string,
  method: "unallowpubkey" | "unbanpubkey" | "unblockip" | "unbanevent",
  entry: string,
  shown: string,
): AdminAction {
  return {
    title: `Remove ${shown}?`,
    verb: "Remove",
    isHarmless: true,
    body: <p>This takes it off the list of {list}.</p>,
    perform: (api, { reason }) => api.manage(method, entry, reason),
  };
}
