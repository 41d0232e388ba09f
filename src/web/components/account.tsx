import { npubEncode } from "nostr-tools/nip19";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { shortKey } from "../format.ts";
import { useAction } from "../hooks.ts";
import {
  endSession,
  type Signer,
  signInWithBrowserKey,
  signInWithBunker,
  signInWithExtension,
} from "../signers.ts";
import { CopyField } from "./copy.tsx";
import { Dialog } from "./dialog.tsx";
import { Problem } from "./states.tsx";

interface Props {
  signer: Signer | undefined;
  onChange(signer: Signer | undefined): void;
}

/** The header's button for signing in and out. */
export function Account({ signer, onChange }: Props): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  function change(next: Signer | undefined): void {
    if (!next) endSession();
    onChange(next);
    close();
  }
  return (
    <>
      <button type="button" onClick={() => setOpen(true)}>
        {signer ? shortKey(signer.pubkey) : "Sign in"}
      </button>
      {isOpen && (
        <Dialog title={signer ? "Your key" : "Sign in"} onClose={close}>
          {signer ? (
            <SignedIn signer={signer} onSignOut={() => change(undefined)} />
          ) : (
            <SignIn onDone={change} />
          )}
        </Dialog>
      )}
    </>
  );
}

function SignedIn({ signer, onSignOut }: { signer: Signer; onSignOut(): void }): VNode {
  const [isShown, setShown] = useState(false);
  return (
    <div class="stack">
      <CopyField label="Public key" value={npubEncode(signer.pubkey)} />
      {signer.nsec && (
        <p>
          This key was made in this browser and exists nowhere else. Only it can delete your uploads, so keep
          a copy, and show it to nobody.
        </p>
      )}
      {signer.nsec && isShown && <CopyField label="Secret key" value={signer.nsec} />}
      <div class="row">
        {signer.nsec && !isShown && (
          <button type="button" onClick={() => setShown(true)}>
            Export secret key
          </button>
        )}
        <button type="button" onClick={onSignOut}>
          Sign out
        </button>
      </div>
    </div>
  );
}

function SignIn({ onDone }: { onDone(signer: Signer): void }): VNode {
  const { run, isBusy, error } = useAction();
  const [link, setLink] = useState("");
  const [approval, setApproval] = useState("");
  function connect(event: Event): void {
    event.preventDefault();
    run(() => signInWithBunker(link.trim(), setApproval).then(onDone));
  }
  return (
    <div class="stack">
      <button
        type="button"
        class="primary"
        disabled={isBusy}
        onClick={() => run(() => signInWithExtension().then(onDone))}
      >
        Use a browser extension
      </button>
      <form class="copy" onSubmit={connect}>
        <label for="bunker">Or a remote signer's link</label>
        <input
          id="bunker"
          placeholder="bunker://…"
          required
          autocomplete="off"
          value={link}
          onInput={(event) => setLink(event.currentTarget.value)}
        />
        <button type="submit" disabled={isBusy}>
          Connect
        </button>
      </form>
      <button type="button" disabled={isBusy} onClick={() => run(async () => onDone(signInWithBrowserKey()))}>
        I have neither: use a key kept in this browser
      </button>
      {isBusy && <p role="status">Waiting for your signer…</p>}
      {approval.startsWith("https://") && (
        <a href={approval} target="_blank" rel="noreferrer">
          Approve this page in your signer
        </a>
      )}
      <Problem text={error} />
    </div>
  );
}
