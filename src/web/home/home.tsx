import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { ServerInfo } from "../../protocol/replies.ts";
import { Api } from "../api.ts";
import { useCount } from "../hooks.ts";
import { type Signer, signInWithBrowserKey } from "../signers.ts";
import { About } from "./about.tsx";
import type { Bill } from "./checkout.tsx";
import { Files } from "./files.tsx";
import { Space } from "./space.tsx";
import { useTransfers } from "./transfers.ts";
import { Uploader } from "./uploader.tsx";

interface Props {
  info: ServerInfo;
  api: Api | undefined;
  onSignIn(signer: Signer): void;
}

export function Home({ info, api, onSignIn }: Props): VNode {
  const [changes, countChange] = useCount();
  const [bill, setBill] = useState<Bill>();
  const transfers = useTransfers({
    limits: info.limitation,
    onChange: countChange,
    // One that is on show stays, since it may be in front of a camera.
    onBill: (next) => setBill((shown) => shown ?? next),
  });
  const isNeeded = transfers.all.some(({ state }) => state.stage === "unpaid");
  // The invoice that an upload brought goes with it, lest it be paid for nothing.
  useEffect(() => {
    if (!isNeeded) setBill((shown) => shown?.order && shown);
  }, [isNeeded]);

  function requireApi(): Api {
    if (api) return api;
    const signer = signInWithBrowserKey();
    onSignIn(signer);
    return new Api(info, signer);
  }
  function onGrown(): void {
    countChange();
    transfers.retryUnpaid();
  }
  return (
    <>
      <Uploader {...{ info, requireApi, transfers }} />
      {info.payments_url && (
        <Space {...{ api, requireApi, changes, bill, isNeeded, onGrown }} onBill={setBill} />
      )}
      {api && info.limitation.list !== "off" && (
        <Files
          key={api.signer.pubkey}
          api={api}
          changes={changes}
          onDeleted={(hashes) => transfers.noteDeleted(api, hashes)}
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
