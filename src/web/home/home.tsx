import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Api, type ServerInfo } from "../api.ts";
import { type Signer, signInWithBrowserKey } from "../signers.ts";
import { About } from "./about.tsx";
import type { Bill } from "./checkout.tsx";
import { Files } from "./files.tsx";
import { Space } from "./space.tsx";
import { Uploader } from "./uploader.tsx";

interface Props {
  info: ServerInfo;
  api: Api | undefined;
  onSignIn(signer: Signer): void;
}

export function Home({ info, api, onSignIn }: Props): VNode {
  const [changes, setChanges] = useState(0);
  const [payments, setPayments] = useState(0);
  const [bill, setBill] = useState<Bill>();
  const [isNeeded, setNeeded] = useState(false);
  function requireApi(): Api {
    if (api) return api;
    const signer = signInWithBrowserKey();
    onSignIn(signer);
    return new Api(info, signer);
  }
  function onWaiting(isWaiting: boolean): void {
    setNeeded(isWaiting);
    // The invoice that an upload brought goes with it, lest it be paid for nothing.
    if (!isWaiting) setBill((shown) => shown?.order && shown);
  }
  return (
    <>
      <Uploader
        {...{ info, requireApi, payments, onWaiting }}
        onChange={() => setChanges((count) => count + 1)}
        // One that is on show stays, since it may be in front of a camera.
        onBill={(next) => setBill((shown) => shown ?? next)}
      />
      {info.payments_url && (
        <Space
          {...{ api, requireApi, bill, isNeeded }}
          changes={changes + payments}
          onBill={setBill}
          onGrown={() => setPayments((count) => count + 1)}
        />
      )}
      {api && (
        <Files
          key={api.signer.pubkey}
          api={api}
          changes={changes + payments}
          onDeleted={() => setChanges((count) => count + 1)}
        />
      )}
      {api?.signer.nsec && (
        <small>
          These belong to a key kept only in this browser. To export it, use the button at the top.
        </small>
      )}
      <About info={info} signer={api?.signer} />
    </>
  );
}
