import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { ANONYMOUS } from "../../base/ids.ts";
import { formatBytes } from "../../base/units.ts";
import type { ShownBlob, ShownUpload } from "../../protocol/admin.ts";
import { tagValue } from "../../protocol/citation.ts";
import { Dialog } from "../components/dialog.tsx";
import { Thumbnail, Viewer } from "../components/picture.tsx";
import { formatMoment, shortHash, shortKey } from "../format.ts";
import { type AdminContext, ban, dismiss, hide, takeDown, unhide } from "./actions.tsx";
import type { Selection } from "./selection.tsx";
import { Words } from "./words.tsx";

interface Props extends ShownBlob {
  context: AdminContext;
  /** Left out where cards are not chosen. */
  selection?: Selection;
  uploads: ShownUpload[];
  similar?: ShownBlob[];
  isReported: boolean;
  children?: ComponentChildren;
}

export function BlobCard({
  context: { api, propose },
  selection,
  id,
  tags,
  uploads,
  isHidden,
  similar = [],
  isReported,
  children,
}: Props): VNode {
  // Those that look the same are shown with it, since they have to be compared.
  const [isVeiled, setVeiled] = useState(isReported || isHidden);
  const shared = { selection, isVeiled, onUnveil: () => setVeiled(false) };
  return (
    <li class="card blob" data-blob={id}>
      <Tile {...shared} id={id} tags={tags} />
      {isHidden && <strong class="problem">Hidden</strong>}
      {children}
      <small>
        {tagValue(tags, "m")} · {formatBytes(Number(tagValue(tags, "size")))}
      </small>
      {uploads.map((upload) => (
        <Upload key={upload.pubkey} {...upload} onBan={() => propose(ban(api, upload.pubkey))} />
      ))}
      <div class="row actions">
        <button
          type="button"
          class={isReported && !isHidden ? "primary" : undefined}
          onClick={() => propose(isHidden ? unhide(id) : hide([id]))}
        >
          {isHidden ? "Unhide" : "Hide"}
        </button>
        <button type="button" class="danger" onClick={() => propose(takeDown([id]))}>
          Take down
        </button>
        {isReported && (
          <button type="button" onClick={() => propose(dismiss([id]))}>
            Dismiss
          </button>
        )}
      </div>
      {similar.length > 0 && (
        <>
          <small>Also stored, and looking the same:</small>
          <ul class="similar">
            {similar.map((each) => (
              <li key={each.id} data-blob={each.id}>
                <Tile {...shared} {...each} />
              </li>
            ))}
          </ul>
        </>
      )}
    </li>
  );
}

/** Who uploaded it and when, and what they said of it. */
function Upload({ pubkey, uploaded, name, alt, caption, onBan }: ShownUpload & { onBan(): void }): VNode {
  return (
    <div>
      {name && <span class="name">{name}</span>}
      {alt && <Words text={`Alt text: ${alt}`} whole="The whole alt text" />}
      {caption && <Words text={`Caption: ${caption}`} whole="The whole caption" />}
      <div class="row spread">
        <small>
          {shortKey(pubkey)}, {formatMoment(uploaded)}
        </small>
        {pubkey !== ANONYMOUS && (
          <button type="button" class="quiet" onClick={onBan}>
            Ban uploader
          </button>
        )}
      </div>
    </div>
  );
}

interface TileProps extends Omit<ShownBlob, "isHidden"> {
  selection?: Selection;
  isVeiled: boolean;
  onUnveil(): void;
}

function Tile({ id, tags, selection, isVeiled, onUnveil }: TileProps): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <div class="choice">
      {selection && (
        <input
          type="checkbox"
          aria-label={`Select ${shortHash(id)}`}
          checked={selection.has(id)}
          onChange={() => selection.toggle(id)}
        />
      )}
      <button type="button" class="tile" onClick={() => (isVeiled ? onUnveil() : setOpen(true))}>
        <Thumbnail tags={tags} isVeiled={isVeiled} />
        {!isVeiled && <span class="unseen">Enlarge</span>}
      </button>
      {isOpen && (
        <Dialog title={shortHash(id)} onClose={() => setOpen(false)}>
          <div class="stack">
            <Viewer tags={tags} />
            <a href={tagValue(tags, "url")} target="_blank" rel="noreferrer">
              Open the file
            </a>
          </div>
        </Dialog>
      )}
    </div>
  );
}
