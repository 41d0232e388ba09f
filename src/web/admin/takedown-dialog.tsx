import type { VNode } from "preact";
import { formatCount } from "../../base/units.ts";
import { Dialog } from "../components/dialog.tsx";

export interface TakedownResult {
  purge: string[];
  spared: string[];
  bansLooks: boolean;
  similar: number;
}

/** What a takedown did, and what is left for the admin to do. */
export function TakedownDialog({ takedown, onClose }: { takedown: TakedownResult; onClose(): void }): VNode {
  return (
    <Dialog title="Taken down" onClose={onClose}>
      <div class="stack">
        <p>
          {takedown.bansLooks
            ? "Pictures that look the same are refused too."
            : "Only the exact files are banned."}
        </p>
        {takedown.similar > 0 && (
          <p>The report queue now has {formatCount(takedown.similar, "stored picture")} like it.</p>
        )}
        <label class="field">
          If you use a CDN, its copies remain until you purge every URL that starts with one of these.
          <textarea wrap="off" readOnly rows={6} value={takedown.purge.join("\n")} />
        </label>
        {takedown.spared.length > 0 && (
          <label class="field">
            These related files stay, since other uploads have them too. Search for any that should go.
            <textarea wrap="off" readOnly rows={3} value={takedown.spared.join("\n")} />
          </label>
        )}
      </div>
    </Dialog>
  );
}
