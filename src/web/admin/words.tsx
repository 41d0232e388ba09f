import type { ComponentChildren, VNode } from "preact";

/** In characters. More would push a card's buttons out of sight. */
const MAX_SHOWN = 160;

/** Someone's text, after any label. Of a long one, the rest opens under the heading `whole`. */
export function Words({
  text,
  whole,
  children,
}: {
  text: string;
  whole: string;
  children?: ComponentChildren;
}): VNode {
  const isLong = text.length > MAX_SHOWN;
  return (
    <div class="reasons">
      {children} {isLong ? `${text.slice(0, MAX_SHOWN)}…` : text}
      {isLong && (
        <details>
          <summary>{whole}</summary>
          <p class="words">{text}</p>
        </details>
      )}
    </div>
  );
}
