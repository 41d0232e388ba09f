import type { ComponentChildren, VNode } from "preact";
import { formatCount } from "../../base/units.ts";
import type {
  Aftermath,
  DismissalResult,
  ErasureResult,
  HidingResult,
  TakedownResult,
  UnhidingResult,
} from "../../protocol/admin.ts";
import { describeKept } from "../../protocol/erasure.ts";

/** What an action did, and what is left for the admin to do. */
export interface Outcome {
  title: string;
  body: ComponentChildren;
}

export function afterTakedown(takedown: TakedownResult): Outcome {
  const { bansLooks, similar } = takedown;
  const body = (
    <>
      <p>{bansLooks ? "Pictures that look the same are refused too." : "Only the exact files are banned."}</p>
      {similar > 0 && <p>The report queue now has {formatCount(similar, "stored picture")} like it.</p>}
      <LeftToDo {...takedown} />
    </>
  );
  return { title: "Taken down", body };
}

export function afterHiding(hiding: HidingResult): Outcome {
  const { missing, purge } = hiding;
  const absent = <p>This server no longer has {formatCount(missing.length, "file")} that you chose.</p>;
  if (purge.length === 0) return { title: "Nothing to hide", body: absent };
  const body = (
    <>
      <p>Under Hidden you can look at it, unhide it or take it down.</p>
      {missing.length > 0 && absent}
      <LeftToDo {...hiding} />
    </>
  );
  return { title: "Hidden", body };
}

export function afterUnhiding({ wasHidden, served, deleted }: UnhidingResult): Outcome {
  if (!wasHidden) return { title: "Nothing changed", body: <p>There was no such hiding to undo.</p> };
  const body = (
    <p>
      Served again: {formatCount(served, "file")}.{" "}
      {deleted > 0 &&
        `Removed ${formatCount(deleted, "file")} that had been deleted or had expired while hidden.`}
    </p>
  );
  return { title: "Unhidden", body };
}

export function afterDismissal({ takenDown }: DismissalResult): Outcome | true {
  const body = (
    <p>
      Someone has taken down {formatCount(takenDown.length, "file")} since this page was loaded, and that
      stands. To lift a ban, go to Lists.
    </p>
  );
  return takenDown.length === 0 || { title: "Taken down already", body };
}

export function afterErasure({ removed, kept }: ErasureResult): Outcome {
  const body = (
    <>
      <p>Ended {formatCount(removed, "upload")}. These are kept:</p>
      <ul class="stack">
        {describeKept(kept).map((line) => (
          <li key={line}>{line}</li>
        ))}
      </ul>
    </>
  );
  return { title: "Erased", body };
}

function LeftToDo({ isPartial, isPurged, purge, spared }: Aftermath): VNode {
  return (
    <>
      {isPartial && <p>A playlist could not be read, so files that it names may still be served.</p>}
      {isPurged ? (
        <p>The server will tell the CDN to drop its copies.</p>
      ) : (
        <label class="field">
          If you use a CDN, its copies remain until you purge every URL that starts with one of these.
          <textarea wrap="off" readOnly rows={6} value={purge.join("\n")} />
        </label>
      )}
      {spared.length > 0 && (
        <label class="field">
          These related files stay, since they may belong to other people too. Search for any that should go.
          <textarea wrap="off" readOnly rows={3} value={spared.join("\n")} />
        </label>
      )}
    </>
  );
}
