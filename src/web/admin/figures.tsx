import type { ComponentChildren, VNode } from "preact";

/** A row of headline numbers, by their captions. */
export function Figures({ figures }: { figures: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="figures">
      {Object.entries(figures).map(([caption, value]) => (
        <div key={caption} class="card">
          <dt>{caption}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
