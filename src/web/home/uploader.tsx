import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { untilAborted } from "../../base/abort.ts";
import { PaymentDue } from "../../base/sending/payment.ts";
import { formatBytes } from "../../base/units.ts";
import type { Api, ServerInfo } from "../api.ts";
import { messageOf } from "../hooks.ts";
import { Empty } from "../parts/states.tsx";
import { type Uploaded, upload } from "../upload.ts";
import type { Bill } from "./checkout.tsx";
import { type Transfer, TransferRow } from "./transfer.tsx";

const UPLOADS_AT_ONCE = 3;

interface Props {
  info: ServerInfo;
  /** Signs a newcomer in with a key made for them. */
  requireApi(): Api;
  /** After an upload, or a delete. */
  onChange(): void;
  /** An upload waits for this to be paid. */
  onBill(bill: Bill): void;
  /** Counts this visit's payments. After each, the uploads that wait for space try again. */
  payments: number;
  /** Whether any does. */
  onWaiting(isWaiting: boolean): void;
}

export function Uploader({ info, requireApi, onChange, onBill, payments, onWaiting }: Props): VNode {
  const [transfers, setTransfers] = useState<Transfer[]>([]);
  const [optimise, setOptimise] = useState(true);
  const [alt, setAlt] = useState("");
  const [isOver, setOver] = useState(false);
  const queue = useRef({ count: 0, lanes: [] as Promise<void>[] }).current;
  const limit = info.limitation.max_upload_size;

  async function send(api: Api, file: File, { id, cancel }: Transfer): Promise<void> {
    const update = (change: Partial<Transfer>): void =>
      setTransfers((all) => all.map((each) => (each.id === id ? { ...each, ...change } : each)));
    try {
      if (file.size > limit)
        throw new Error(`The file is ${formatBytes(file.size)}, and the limit is ${formatBytes(limit)}.`);
      const attempt = (): Promise<Uploaded> =>
        upload(api, { file, optimise, alt, signal: cancel.signal, onProgress: update }).catch(
          async (error: unknown) => {
            if (!(error instanceof PaymentDue)) throw error;
            onBill({ invoice: error.invoice, signer: api.signer });
            await untilAborted(new Promise<void>((retry) => update({ retry })), cancel.signal);
            update({ retry: undefined, fraction: 0 });
            return attempt();
          },
        );
      update({ uploaded: await attempt() });
      onChange();
    } catch (error) {
      update({ error: cancel.signal.aborted ? "Cancelled." : messageOf(error) });
    }
  }

  function take(files: FileList | null | undefined): void {
    if (!files?.length || info.limitation.uploads === "off") return;
    const api = requireApi();
    for (const file of files) {
      const transfer: Transfer = {
        id: queue.count++,
        api,
        name: file.name,
        cancel: new AbortController(),
        stage: "sending",
        fraction: 0,
      };
      setTransfers((all) => [transfer, ...all]);
      const lane = transfer.id % UPLOADS_AT_ONCE;
      queue.lanes[lane] = Promise.resolve(queue.lanes[lane]).then(() => send(api, file, transfer));
    }
    setAlt("");
  }

  useEffect(() => {
    for (const { retry } of transfers) retry?.();
  }, [payments]);
  const isWaiting = transfers.some(({ retry, error }) => retry && !error);
  useEffect(() => onWaiting(isWaiting), [isWaiting]);

  // The whole window takes files, since a drop that just missed would make the browser leave the page.
  useEffect(() => {
    const listeners = new AbortController();
    const onDrag = (event: DragEvent): void => {
      event.preventDefault();
      setOver(event.type === "dragover");
      if (event.type === "drop") take(event.dataTransfer?.files);
    };
    for (const type of ["dragover", "dragleave", "drop"] as const)
      addEventListener(type, onDrag, { signal: listeners.signal });
    addEventListener("paste", (event) => take(event.clipboardData?.files), { signal: listeners.signal });
    return () => listeners.abort();
  });

  if (info.limitation.uploads === "off") return <Empty>This server takes no uploads at present.</Empty>;
  return (
    <section class="stack" aria-label="Upload">
      <label class={isOver ? "drop over" : "drop"}>
        <input
          class="unseen"
          type="file"
          multiple
          onChange={({ currentTarget: input }) => {
            take(input.files);
            input.value = "";
          }}
        />
        <strong>Choose files</strong>
        <span>or drop or paste them here, up to {formatBytes(limit).replace(" ", "\u00A0")} each</span>
      </label>
      <div class="options">
        <label class="check">
          <input
            type="checkbox"
            checked={optimise}
            onChange={(event) => setOptimise(event.currentTarget.checked)}
          />
          <span>
            Optimise photos and videos
            <small>
              {optimise
                ? "Removes the location and camera details, and makes photos smaller."
                : `Off: files are published exactly as they are, ${info.limitation.refuses_location ? "or refused if they hold a location" : "location included"}.`}
            </small>
          </span>
        </label>
        <label class="field">
          Alt text for the next upload
          <input
            maxLength={2000}
            placeholder="Describe it for people who cannot see it"
            value={alt}
            onInput={(event) => setAlt(event.currentTarget.value)}
          />
        </label>
      </div>
      <ul class="transfers">
        {transfers.map((transfer) => (
          <TransferRow key={transfer.id} {...transfer} onDeleted={onChange} />
        ))}
      </ul>
    </section>
  );
}
