import type { VNode } from "preact";
import { useId, useRef, useState } from "preact/hooks";

const CONFIRM_MS = 1500;

interface Props {
  label: string;
  value: string;
  /** Where what stands beside the field says the same. */
  hidesLabel?: boolean;
}

/** A value to copy. Where the browser keeps its clipboard closed, as on plain HTTP, the value is selected instead. */
export function CopyField({ label, value, hidesLabel }: Props): VNode {
  const [said, say] = useState<string>();
  const input = useRef<HTMLInputElement>(null);
  const id = useId();
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(value);
      say("Copied");
    } catch {
      input.current?.select();
      say("Selected");
    }
    setTimeout(() => say(undefined), CONFIRM_MS);
  }
  return (
    <div class="copy">
      <label for={id} class={hidesLabel ? "unseen" : undefined}>
        {label}
      </label>
      <input id={id} ref={input} readOnly value={value} />
      <button type="button" onClick={copy} aria-live="polite">
        {said ?? "Copy"}
        <span class="unseen"> {label}</span>
      </button>
    </div>
  );
}
