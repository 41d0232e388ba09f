import { useRef, useState } from "preact/hooks";
import { untilAborted } from "../../base/abort.ts";
import { tagValue } from "../../base/citation.ts";
import { PaymentDue } from "../../base/sending/payment.ts";
import { formatBytes } from "../../base/units.ts";
import { type Api, isServed } from "../api.ts";
import { messageOf } from "../hooks.ts";
import { type Progress, type UploadOptions, upload } from "../upload.ts";
import { followTranscode, type UploadResult } from "../upload-result.ts";
import type { Bill } from "./checkout.tsx";

const UPLOADS_AT_ONCE = 3;

type TransferState =
  | { stage: "queued" | "cancelled" }
  | Progress
  | { stage: "unpaid"; retry(): void }
  | { stage: "failed"; reason: string }
  | { stage: "published"; result: UploadResult }
  | { stage: "deleted"; isStillServed: boolean };

/** One file, on its way or after it. */
export interface Transfer {
  id: number;
  name: string;
  /** As whom it is sent, who may have signed out since. */
  api: Api;
  cancel: AbortController;
  state: TransferState;
}

type Choices = Pick<UploadOptions, "optimise" | "alt">;

/** This visit's uploads. */
export interface Transfers {
  /** The latest batch first. */
  all: Transfer[];
  add(api: Api, files: File[], choices: Choices): void;
  retryUnpaid(): void;
  /** Deletes what a transfer published. Its row stays, to say how that went. */
  withdraw(transfer: Transfer, hash: string): Promise<void>;
  /** Drops the rows of a file that its owner has deleted, whose link may now be dead. */
  noteDeleted(api: Api, hash: string): void;
  clearEnded(): void;
}

interface Options {
  maxSize: number;
  /** The key's files are no longer the same. */
  onChange(): void;
  /** An upload waits for this to be paid. */
  onBill(bill: Bill): void;
}

export function hasEnded({ state }: Transfer): boolean {
  if (state.stage === "published") return !state.result.transcode;
  return ["cancelled", "failed", "deleted"].includes(state.stage);
}

/** The server's advice names routes and flags. Here there is only the checkbox. */
function forThisPage(reason: string): string {
  return reason
    .replace("use /upload or no_transform", "turn off Optimise")
    .replace(/turn on your app's option to optimise.*/, "turn on Optimise.");
}

export function useTransfers({ maxSize, onChange, onBill }: Options): Transfers {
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

  function enqueue(transfer: Transfer, file: File, choices: Choices): void {
    const { signal } = transfer.cancel;
    const cancel = (): void => update(transfer, { stage: "cancelled" });
    signal.addEventListener("abort", cancel);
    queue.waiting.push(async () => {
      // From here on, it counts as cancelled only when its parts have been removed.
      signal.removeEventListener("abort", cancel);
      if (signal.aborted) return;
      try {
        const result = await send(transfer, file, choices);
        update(transfer, { stage: "published", result });
        onChange();
        if (result.transcode) void follow(transfer, result);
      } catch (error) {
        update(
          transfer,
          signal.aborted
            ? { stage: "cancelled" }
            : { stage: "failed", reason: forThisPage(messageOf(error)) },
        );
      }
    });
    if (queue.running < UPLOADS_AT_ONCE) void work();
  }

  async function send(transfer: Transfer, file: File, choices: Choices): Promise<UploadResult> {
    const {
      api,
      cancel: { signal },
    } = transfer;
    if (file.size > maxSize)
      throw new Error(`The file is ${formatBytes(file.size)}, and the limit is ${formatBytes(maxSize)}.`);
    for (;;) {
      update(transfer, { stage: "sending", fraction: 0 });
      try {
        return await upload(api, {
          ...choices,
          file,
          signal,
          onProgress: (state) => update(transfer, state),
        });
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
    for await (const result of followTranscode(first, transfer.cancel.signal)) {
      if (result) update(transfer, { stage: "published", result });
      else drop(({ id }) => id === transfer.id);
    }
    onChange();
  }

  function noteDeleted({ signer }: Api, hash: string): void {
    drop(
      ({ api, state }) =>
        api.signer.pubkey === signer.pubkey &&
        state.stage === "published" &&
        tagValue(state.result.tags, "x") === hash,
    );
    onChange();
  }

  return {
    all,
    add(api, files, choices) {
      const batch = files.map((file): [Transfer, File] => [
        {
          id: queue.nextId++,
          name: file.name,
          api,
          cancel: new AbortController(),
          state: { stage: "queued" },
        },
        file,
      ]);
      setAll((rows) => [...batch.map(([transfer]) => transfer), ...rows]);
      for (const [transfer, file] of batch) enqueue(transfer, file, choices);
    },
    retryUnpaid() {
      for (const { state } of latest.current) if (state.stage === "unpaid") state.retry();
    },
    async withdraw(transfer, hash) {
      await transfer.api.deleteFile(hash);
      update(transfer, { stage: "deleted", isStillServed: await isServed(hash) });
      noteDeleted(transfer.api, hash);
    },
    noteDeleted,
    clearEnded: () => drop(hasEnded),
  };
}
