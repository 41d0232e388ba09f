import { useRef, useState } from "preact/hooks";
import { untilAborted } from "../../base/abort.ts";
import { formatBytes } from "../../base/units.ts";
import { PaymentDue } from "../../client/sending/payment.ts";
import { mayHoldLocation } from "../../location/location.ts";
import { tagValue } from "../../protocol/citation.ts";
import type { ServerInfo } from "../../protocol/replies.ts";
import { type Api, isServed } from "../api.ts";
import type { Choices, Progress } from "../file-transport.ts";
import { messageOf } from "../hooks.ts";
import { type UploadOutcome, upload } from "../upload.ts";
import { followTranscode, showsLocation, type UploadResult } from "../upload-result.ts";
import type { Bill } from "./checkout.tsx";

const UPLOADS_AT_ONCE = 3;

type TransferState =
  | { stage: "queued" | "cancelling" }
  | Progress
  | UploadOutcome
  | { stage: "unpaid"; retry(): void }
  | { stage: "failed"; reason: string }
  | { stage: "deleted"; isStillServed: boolean };

/** One file, on its way or after it. */
export interface Transfer {
  id: number;
  file: File;
  choices: Choices;
  /** As whom it is sent, who may have signed out since. */
  api: Api;
  cancel: AbortController;
  state: TransferState;
}

/** This visit's uploads. */
export interface Transfers {
  /** The latest batch first. */
  all: Transfer[];
  add(api: Api, files: File[], choices: Choices): void;
  /** Sends a file that was held back for its position, now that its sender has decided. */
  resend(transfer: Transfer, changes: Partial<Choices>): void;
  retryUnpaid(): void;
  /** Deletes what a transfer published. Its row stays, to say how that went. */
  withdraw(transfer: Transfer, hash: string): Promise<void>;
  /** Drops the rows of files that their owner has deleted, whose links may now be dead. */
  noteDeleted(api: Api, hashes: string[]): void;
  clearEnded(): void;
}

interface Options {
  limits: ServerInfo["limitation"];
  /** The key's files are no longer the same. */
  onChange(): void;
  /** An upload waits for this to be paid. */
  onBill(bill: Bill): void;
}

export function hasEnded({ state }: Transfer): boolean {
  if (state.stage === "published") return !state.result.transcode;
  return ["cancelled", "unconfirmed", "failed", "deleted"].includes(state.stage);
}

/** The server's advice names routes and flags. Here there is only the checkbox. */
function forThisPage(reason: string): string {
  return reason.replace("use /upload or no_transform", "turn off Optimise");
}

function queued(transfer: Omit<Transfer, "cancel" | "state">): Transfer {
  return { ...transfer, cancel: new AbortController(), state: { stage: "queued" } };
}

export function useTransfers({ limits, onChange, onBill }: Options): Transfers {
  const [all, setAll] = useState<Transfer[]>([]);
  const latest = useRef(all);
  latest.current = all;
  const queue = useRef({ nextId: 0, running: 0, waiting: [] as (() => Promise<void>)[] }).current;

  const update = ({ id }: Transfer, state: TransferState): void =>
    setAll((rows) => rows.map((row) => (row.id === id ? { ...row, state } : row)));
  const drop = (isGone: (row: Transfer) => boolean): void =>
    setAll((rows) => rows.filter((row) => !isGone(row)));

  async function work(): Promise<void> {
    queue.running++;
    for (let next = queue.waiting.shift(); next; next = queue.waiting.shift()) await next();
    queue.running--;
  }

  function enqueue(transfer: Transfer): void {
    const { signal } = transfer.cancel;
    let isSending = false;
    signal.addEventListener("abort", () =>
      update(transfer, { stage: isSending ? "cancelling" : "cancelled" }),
    );
    queue.waiting.push(async () => {
      if (signal.aborted) return;
      isSending = true;
      const state = await send(transfer).catch(
        (error: unknown): TransferState =>
          signal.aborted
            ? { stage: "cancelled" }
            : { stage: "failed", reason: forThisPage(messageOf(error)) },
      );
      isSending = false;
      update(transfer, state);
      if (state.stage === "published" || state.stage === "unconfirmed") onChange();
      if (state.stage === "published" && state.result.transcode) void follow(transfer, state.result);
    });
    if (queue.running < UPLOADS_AT_ONCE) void work();
  }

  async function send(transfer: Transfer): Promise<UploadOutcome> {
    const { api, file, choices } = transfer;
    const { signal } = transfer.cancel;
    const maxSize = limits.max_upload_size;
    if (file.size > maxSize)
      throw new Error(`The file is ${formatBytes(file.size)}, and the limit is ${formatBytes(maxSize)}.`);
    // Asking first saves sending it twice, and keeps the position on this device.
    const isSearched = limits.refuses_location && !choices.optimise && !choices.keepLocation;
    if (isSearched && mayHoldLocation(file.type) && (await untilAborted(showsLocation(file), signal)))
      return { stage: "located" };
    const onProgress = (state: Progress): void => {
      if (!signal.aborted) update(transfer, state);
    };
    for (;;) {
      onProgress({ stage: "sending", fraction: 0 });
      try {
        return await upload(api, { ...choices, file, signal, onProgress });
      } catch (error) {
        if (!(error instanceof PaymentDue)) throw error;
        onBill({ invoice: error.invoice, signer: api.signer });
        await untilAborted(
          new Promise<void>((retry) => update(transfer, { stage: "unpaid", retry })),
          signal,
        );
      }
    }
  }

  async function follow(transfer: Transfer, first: UploadResult): Promise<void> {
    for await (const result of followTranscode(first)) {
      if (result) update(transfer, { stage: "published", result });
      else drop(({ id }) => id === transfer.id);
    }
    onChange();
  }

  function noteDeleted({ signer }: Api, hashes: string[]): void {
    drop(
      ({ api, state }) =>
        api.signer.pubkey === signer.pubkey &&
        state.stage === "published" &&
        hashes.includes(tagValue(state.result.tags, "x") ?? ""),
    );
    onChange();
  }

  return {
    all,
    add(api, files, choices) {
      const batch = files.map((file) => queued({ id: queue.nextId++, api, file, choices }));
      setAll((rows) => [...batch, ...rows]);
      for (const transfer of batch) enqueue(transfer);
    },
    resend(transfer, changes) {
      const again = queued({ ...transfer, choices: { ...transfer.choices, ...changes } });
      setAll((rows) => rows.map((row) => (row.id === again.id ? again : row)));
      enqueue(again);
    },
    retryUnpaid() {
      for (const { state } of latest.current) if (state.stage === "unpaid") state.retry();
    },
    async withdraw(transfer, hash) {
      await transfer.api.deleteFiles([hash]);
      update(transfer, { stage: "deleted", isStillServed: await isServed(hash) });
      noteDeleted(transfer.api, [hash]);
    },
    noteDeleted,
    clearEnded: () => drop(hasEnded),
  };
}
