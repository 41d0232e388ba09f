import { npubEncode } from "nostr-tools/nip19";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { findSha256, parsePubkey } from "../../base/ids.ts";
import type { ServerInfo } from "../../protocol/replies.ts";
import type { Api } from "../api.ts";
import { CopyField } from "../components/copy.tsx";
import { Dialog } from "../components/dialog.tsx";
import { Empty, Loaded } from "../components/states.tsx";
import { useCount, useLoad } from "../hooks.ts";
import { Accounts } from "./accounts.tsx";
import { ActionDialog, type AdminAction, type AdminContext } from "./actions.tsx";
import { AuditLog } from "./audit-log.tsx";
import { Hidden, Reports, Uploads } from "./blobs.tsx";
import { Income } from "./income.tsx";
import { Lists } from "./lists.tsx";
import type { Outcome } from "./outcomes.tsx";
import { formatOpen, Overview } from "./overview.tsx";
import { KeyActions, RecordButton } from "./personal-data.tsx";

const VIEWS = { Overview, Reports, Hidden, Uploads, Accounts, Income, Lists, Log: AuditLog };

export function Admin({ info, api }: { info: ServerInfo; api: Api | undefined }): VNode {
  if (!info.pubkey) return <BecomeAdmin pubkey={api?.signer.pubkey} />;
  if (!api) return <Empty>Sign in with an admin's key to moderate this server.</Empty>;
  return <SignedIn api={api} sells={info.payments_url !== undefined} />;
}

/** The first call also shows whether the key is an admin's. */
function SignedIn({ api, sells }: { api: Api; sells: boolean }): VNode {
  const [changes, countChange] = useCount();
  const state = useLoad(() => api.manage("countreports"), [api, changes]);
  return (
    <Loaded state={state}>
      {(open) => <Workspace {...{ api, changes, open, sells }} onChange={countChange} />}
    </Loaded>
  );
}

function BecomeAdmin({ pubkey }: { pubkey: string | undefined }): VNode {
  return (
    <section class="card stack">
      <h2>This server has no admin yet</h2>
      <p>
        Put this line in the server's <code>.env</code> file, restart it, and come back.{" "}
        {!pubkey && "Sign in first, and your own key is filled in."}
      </p>
      <CopyField label="Setting" value={`SEPAL_ADMINS=${pubkey ? npubEncode(pubkey) : "npub1…"}`} />
      <small>Where Sepal runs inside another program, give the key in its admins option.</small>
    </section>
  );
}

/** The view is in the URL's fragment, so that Back and bookmarks work. */
function useFragment(): string {
  const [fragment, setFragment] = useState(location.hash);
  useEffect(() => {
    const onChange = (): void => setFragment(location.hash);
    addEventListener("hashchange", onChange);
    return () => removeEventListener("hashchange", onChange);
  }, []);
  return fragment.slice(1) || "overview";
}

function Workspace({
  sells,
  onChange,
  ...shared
}: Pick<AdminContext, "api" | "changes" | "open"> & { sells: boolean; onChange(): void }): VNode {
  const { api, open } = shared;
  const fragment = useFragment();
  const [action, propose] = useState<AdminAction>();
  const [outcome, setOutcome] = useState<Outcome>();
  const context: AdminContext = { ...shared, propose, hasDialog: Boolean(action ?? outcome) };
  const View = Object.entries(VIEWS).find(([name]) => name.toLowerCase() === fragment)?.[1];

  function search(event: SubmitEvent): void {
    event.preventDefault();
    const typed = String(new FormData(event.target as HTMLFormElement).get("query")).trim();
    const pubkey = findSha256(typed) ? undefined : parsePubkey(typed);
    location.hash = pubkey ? `key/${pubkey}` : `search/${findSha256(typed) ?? ""}`;
  }
  function onDone(result: Outcome | true): void {
    onChange();
    setOutcome(result === true ? undefined : result);
  }
  return (
    <>
      <div class="row spread">
        <nav class="tabs" aria-label="Admin">
          {Object.keys(VIEWS)
            .filter((name) => sells || name !== "Income")
            .map((name) => (
              <a
                key={name}
                href={`#${name.toLowerCase()}`}
                aria-current={name.toLowerCase() === fragment ? "page" : undefined}
              >
                {name}
                {name === "Reports" && open.reports > 0 && <span class="count"> {formatOpen(open)}</span>}
              </a>
            ))}
        </nav>
        <form class="row search" onSubmit={search}>
          <input
            name="query"
            type="search"
            required
            placeholder="Hash, URL or npub"
            aria-label="Hash, URL or npub"
          />
          <button type="submit">Search</button>
        </form>
      </div>
      {View ? <View {...context} /> : <Results key={fragment} context={context} fragment={fragment} />}
      {action && (
        <ActionDialog api={api} action={action} onDone={onDone} onClose={() => propose(undefined)} />
      )}
      {outcome && !action && (
        <Dialog title={outcome.title} onClose={() => setOutcome(undefined)}>
          <div class="stack">{outcome.body}</div>
        </Dialog>
      )}
    </>
  );
}

/** 64 hex digits may be a file or a key, so both are looked up. An npub is a key even if it has no account. */
function Results({ context, fragment }: { context: AdminContext; fragment: string }): VNode {
  const [hex, isNpub] = [findSha256(fragment), fragment.startsWith("key/")];
  const isKey = useLoad(
    async () =>
      hex !== undefined && (isNpub || (await context.api.manage("listaccounts", { pubkey: hex })).length > 0),
    [],
  );
  if (!hex) return <Empty>That is not a hash, a URL with a hash, or an npub.</Empty>;
  return (
    <Loaded state={isKey}>
      {(found) => (
        <>
          {found && <Accounts {...context} filter={{ pubkey: hex }} />}
          <div class="row">
            <RecordButton api={context.api} subject={hex} />
            {found && <KeyActions context={context} pubkey={hex} />}
          </div>
          <Uploads {...context} filter={found ? { pubkey: hex } : { sha256: hex }} />
          <h2>Hidden</h2>
          <Hidden {...context} filter={found ? { pubkey: hex } : { sha256: hex }} />
        </>
      )}
    </Loaded>
  );
}
