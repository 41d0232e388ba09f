import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { type FileTags, tagValue } from "../../base/citation.ts";
import { NOBODY } from "../../base/ids.ts";
import { formatBytes, formatCount } from "../../base/units.ts";
import { formatMoment, shortKey } from "../format.ts";
import { Dialog } from "../parts/dialog.tsx";
import { Thumbnail, Viewer } from "../parts/picture.tsx";
import { type AdminContext, ban, simpleAction, takeDown } from "./actions.tsx";
import { Paged } from "./paged.tsx";

interface ReportRow {
  id: string;
  tags: FileTags;
  owners: string[];
  count: number;
  reports: { reporter: string; type: string | null; content: string }[];
}

interface UploadRow {
  id: string;
  tags: FileTags;
  pubkey: string;
  uploaded: number;
  isReported: boolean;
}

export function Reports(context: AdminContext): VNode {
  return (
    <Paged<ReportRow> {...context} method="listeventsneedingmoderation" empty="No open reports.">
      {(rows) => (
        <ul class="grid wide">
          {rows.map(({ id, tags, owners, count, reports }) => (
            <BlobCard key={id} {...{ context, id, tags, owners }} isReported>
              <strong>{formatCount(count, "report")}</strong>
              <ul class="reasons">
                {reports.slice(0, 3).map(({ reporter, type, content }) => (
                  <li key={reporter}>{[type, content].filter(Boolean).join(": ") || "No reason given"}</li>
                ))}
              </ul>
            </BlobCard>
          ))}
        </ul>
      )}
    </Paged>
  );
}

export function Uploads({
  filter,
  ...context
}: AdminContext & { filter?: { pubkey?: string; sha256?: string } }): VNode {
  return (
    <Paged<UploadRow>
      {...context}
      method="listblobs"
      filter={filter}
      empty={filter ? "No uploads match." : "Nothing has been uploaded yet."}
    >
      {(rows) => (
        <ul class="grid wide">
          {rows.map(({ id, tags, pubkey, uploaded, isReported }) => (
            <BlobCard key={id + pubkey} {...{ context, id, tags, isReported }} owners={[pubkey]}>
              <span class="name">{tagValue(tags, "name") ?? id.slice(0, 12)}</span>
              <small>{formatMoment(uploaded)}</small>
            </BlobCard>
          ))}
        </ul>
      )}
    </Paged>
  );
}

interface CardProps extends Pick<ReportRow, "id" | "tags" | "owners"> {
  context: AdminContext;
  isReported: boolean;
  children: ComponentChildren;
}

function BlobCard({ context: { propose }, id, tags, owners, isReported, children }: CardProps): VNode {
  const [isVeiled, setVeiled] = useState(isReported);
  const [isOpen, setOpen] = useState(false);
  const dismiss = simpleAction("Dismiss", "The file stays, and its reports are closed.", "allowevent", id);
  return (
    <li class="card blob">
      <button type="button" class="tile" onClick={() => (isVeiled ? setVeiled(false) : setOpen(true))}>
        <Thumbnail tags={tags} isVeiled={isVeiled} />
        {!isVeiled && <span class="unseen">Enlarge</span>}
      </button>
      {children}
      <small>
        {tagValue(tags, "m")} · {formatBytes(Number(tagValue(tags, "size")))}
      </small>
      {owners.map((pubkey) => (
        <div key={pubkey} class="row spread">
          <small>{shortKey(pubkey)}</small>
          {pubkey !== NOBODY && (
            <button type="button" class="quiet" onClick={() => propose(ban(pubkey))}>
              Ban uploader
            </button>
          )}
        </div>
      ))}
      <div class="row actions">
        <button type="button" class="danger" onClick={() => propose(takeDown(id))}>
          Take down
        </button>
        {isReported && (
          <button type="button" onClick={() => propose(dismiss)}>
            Dismiss
          </button>
        )}
      </div>
      {isOpen && (
        <Dialog title={id.slice(0, 12)} onClose={() => setOpen(false)}>
          <div class="stack">
            <Viewer tags={tags} />
            <a href={tagValue(tags, "url")} target="_blank" rel="noreferrer">
              Open the file
            </a>
          </div>
        </Dialog>
      )}
    </li>
  );
}
