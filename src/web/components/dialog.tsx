import type { ComponentChildren, VNode } from "preact";
import { useEffect, useId, useRef } from "preact/hooks";
import { useAction } from "../hooks.ts";
import { Problem } from "./states.tsx";

/** By then a dialog has closed and handed the focus back. */
export const FOCUS_AFTER_MS = 100;

interface DialogProps {
  title: string;
  onClose(): void;
  children?: ComponentChildren;
}

/** Open for as long as it is rendered. The browser's own dialog keeps the focus in and handles Escape. */
export function Dialog({ title, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    dialog.current?.showModal();
    // The browser would choose Close, on which Enter cancels.
    dialog.current?.querySelector<HTMLElement>("form input:not([type=checkbox])")?.focus();
    return () => setTimeout(() => opener?.focus());
  }, []);
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby={titleId}>
      <div class="row spread">
        <h2 id={titleId}>{title}</h2>
        <button type="button" class="quiet" onClick={onClose}>
          Close
        </button>
      </div>
      {children}
    </dialog>
  );
}

interface ConfirmProps extends DialogProps {
  verb: string;
  isHarmless?: boolean;
  /** Gets the values of any fields among the children. The dialog closes when it succeeds. */
  onConfirm(fields: Record<string, string>): Promise<unknown>;
}

export function Confirm({ verb, isHarmless, onConfirm, children, ...dialog }: ConfirmProps): VNode {
  const { run, isBusy, error } = useAction();
  function submit(event: SubmitEvent): void {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.target as HTMLFormElement)) as Record<
      string,
      string
    >;
    run(() => onConfirm(fields).then(dialog.onClose));
  }
  return (
    <Dialog {...dialog}>
      <form class="stack" onSubmit={submit}>
        {children}
        <Problem text={error} />
        <div class="row">
          <button type="submit" class={isHarmless ? "primary" : "danger"} disabled={isBusy}>
            {verb}
          </button>
          <button type="button" onClick={dialog.onClose}>
            Cancel
          </button>
        </div>
      </form>
    </Dialog>
  );
}
