import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { FOCUS_AFTER_MS } from "../components/dialog.tsx";
import { type AdminContext, dismiss, hide, takeDown } from "./actions.tsx";

/** Which of the files on show an action is for. */
export interface Selection {
  has(id: string): boolean;
  toggle(id: string): void;
}

interface Props {
  context: AdminContext;
  /** What "Select all" takes. */
  ids: string[];
  mayDismiss: boolean;
  children(selection: Selection): ComponentChildren;
}

/** Lets an admin act on several files at once. Each file is an element with `data-blob`, that holds a checkbox and a tile. */
export function Selectable({
  context: { propose, changes, hasDialog },
  ids,
  mayDismiss,
  children,
}: Props): VNode {
  const [chosen, setChosen] = useState<string[]>([]);
  const area = useRef<HTMLDivElement>(null);
  const all = useRef<HTMLInputElement>(null);
  const changesAtFirst = useRef(changes).current;
  // What was chosen may no longer be in sight.
  useEffect(() => setChosen([]), [changes, ids.join()]);
  // The keys must go on working when the card that had the focus has gone.
  useEffect(() => {
    if (hasDialog || changes === changesAtFirst) return undefined;
    const timer = setTimeout(
      () => document.activeElement === document.body && all.current?.focus(),
      FOCUS_AFTER_MS,
    );
    return () => clearTimeout(timer);
  }, [hasDialog, ids.join()]);

  const toggle = (id: string): void =>
    setChosen((now) => (now.includes(id) ? now.filter((each) => each !== id) : [...now, id]));
  const hasAll = ids.every((id) => chosen.includes(id));
  const toggleAll = (): void => setChosen(hasAll ? [] : [...new Set([...chosen, ...ids])]);

  // Only while the focus is in here or on the tab that led here, so that the keys get in nobody's way.
  function onKeyDown(event: KeyboardEvent): void {
    const target = event.target as HTMLElement;
    if (event.ctrlKey || event.metaKey || event.altKey || target.closest("dialog")) return;
    if (!area.current?.contains(target) && !target.matches("nav [aria-current]")) return;
    const files = [...(area.current?.querySelectorAll<HTMLElement>("[data-blob]") ?? [])];
    const file = target.closest<HTMLElement>("[data-blob]");
    const id = file?.dataset.blob;
    const targets = chosen.length > 0 ? chosen : id ? [id] : [];
    const move = (step: number): void =>
      files[(file ? files.indexOf(file) : -1) + step]?.querySelector("input")?.focus();
    const commands: Record<string, () => unknown> = {
      j: () => move(1),
      k: () => move(-1),
      x: () => id && toggle(id),
      a: toggleAll,
      v: () => file?.querySelector<HTMLElement>(".tile")?.click(),
      h: () => targets.length > 0 && propose(hide(targets)),
      t: () => targets.length > 0 && propose(takeDown(targets)),
      d: () => mayDismiss && targets.length > 0 && propose(dismiss(targets)),
    };
    if (!Object.hasOwn(commands, event.key)) return;
    event.preventDefault();
    commands[event.key]?.();
  }
  // Before the next paint, or a quick second key would act on the selection before the first.
  useLayoutEffect(() => {
    addEventListener("keydown", onKeyDown);
    return () => removeEventListener("keydown", onKeyDown);
  });

  return (
    <div class="stack" ref={area}>
      <div class="row selection">
        <label class="check">
          <input ref={all} type="checkbox" checked={hasAll} onChange={toggleAll} />
          <span>Select all</span>
        </label>
        <button type="button" disabled={chosen.length === 0} onClick={() => propose(hide(chosen))}>
          Hide {chosen.length || ""} <span>selected</span>
        </button>
        <button
          type="button"
          class="danger"
          disabled={chosen.length === 0}
          onClick={() => propose(takeDown(chosen))}
        >
          Take down {chosen.length || ""} <span>selected</span>
        </button>
        {mayDismiss && (
          <button type="button" disabled={chosen.length === 0} onClick={() => propose(dismiss(chosen))}>
            Dismiss {chosen.length || ""} <span>selected</span>
          </button>
        )}
        <small class="keys">
          In the list: <kbd>j</kbd> <kbd>k</kbd> move, <kbd>x</kbd> select, <kbd>a</kbd> all, <kbd>v</kbd>{" "}
          view, <kbd>h</kbd> hide, <kbd>t</kbd> take down
          {mayDismiss && (
            <>
              , <kbd>d</kbd> dismiss
            </>
          )}
        </small>
      </div>
      {children({ has: (id) => chosen.includes(id), toggle })}
    </div>
  );
}
