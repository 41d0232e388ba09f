import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { formatBytes, formatCount } from "../../base/units.ts";
import { blossomUri, fileEvent, imetaTag, inlineUrl, tagValue } from "../../protocol/citation.ts";
import type { FileEvent, FilePage } from "../../protocol/replies.ts";
import type { Api } from "../api.ts";
import { CopyField } from "../components/copy.tsx";
import { Confirm, Dialog, FOCUS_AFTER_MS } from "../components/dialog.tsx";
import { Thumbnail, Viewer } from "../components/picture.tsx";
import { Empty, Loaded, Pager } from "../components/states.tsx";
import { formatDate, formatUsage, shortHash } from "../format.ts";
import { usePages } from "../hooks.ts";
import { AllFiles } from "./all-files.tsx";

const PAGE_SIZE = 20;

const hashOf = ({ tags }: FileEvent): string => tagValue(tags, "x") ?? "";
const nameOf = (file: FileEvent): string => tagValue(file.tags, "name") ?? shortHash(hashOf(file));

const isWithheld = (tags: FileEvent["tags"]): boolean => tagValue(tags, "withheld") !== undefined;

function factsOf({ tags, created_at }: FileEvent): string[] {
  const expiration = tagValue(tags, "expiration");
  return [
    ...(isWithheld(tags) ? ["Withheld"] : []),
    formatBytes(Number(tagValue(tags, "size"))),
    expiration ? `expires ${formatDate(Number(expiration))}` : formatDate(created_at),
  ];
}

interface Props {
  api: Api;
  /** Counts this visit's uploads, deletes and purchases, so that each one refreshes the list. */
  changes: number;
  onDeleted(hashes: string[]): void;
}

export function Files({ api, changes, onDeleted }: Props): VNode {
  const [open, setOpen] = useState<FileEvent>();
  const [state, turnTo] = usePages(
    async (number) => {
      const { files, ...usage } = await api.listFiles(number, PAGE_SIZE);
      return { rows: files, hasNext: (number + 1) * PAGE_SIZE < usage.total, usage };
    },
    [api, changes],
  );
  const heading = useRef<HTMLHeadingElement>(null);
  // The deleted file's tile is about to go, and the focus with it.
  function afterDelete(hashes: string[]): void {
    onDeleted(hashes);
    setTimeout(() => heading.current?.focus(), FOCUS_AFTER_MS);
  }
  return (
    <section class="stack" aria-labelledby="my-files">
      <div class="row spread">
        <h2 id="my-files" ref={heading} tabIndex={-1}>
          My files
        </h2>
        {state.value && <Usage {...state.value.usage} />}
      </div>
      <Loaded state={state}>
        {({ rows, number, hasNext }) => (
          <>
            {rows.length === 0 && (
              <Empty>
                Nothing here yet. What you upload, from this page or from any app, will appear here.
              </Empty>
            )}
            <ul class="grid">
              {rows.map((file) => (
                <li key={hashOf(file)}>
                  <button type="button" class="tile" onClick={() => setOpen(file)}>
                    <Thumbnail tags={file.tags} />
                    <span class="name">{nameOf(file)}</span>
                    <small>
                      {factsOf(file).map((fact) => (
                        <span key={fact}>{fact}</span>
                      ))}
                    </small>
                  </button>
                </li>
              ))}
            </ul>
            <Pager page={number} hasNext={hasNext} onChange={turnTo} />
            {rows.length > 0 && <AllFiles api={api} onDeleted={afterDelete} />}
          </>
        )}
      </Loaded>
      {open && (
        <FileDialog
          api={api}
          file={open}
          onClose={() => setOpen(undefined)}
          onDeleted={() => afterDelete([hashOf(open)])}
        />
      )}
    </section>
  );
}

function Usage({ total, used, quota }: Omit<FilePage, "files">): VNode {
  return (
    <div class="row">
      <small>
        {formatCount(total, "file")}, {formatUsage(used, quota)}
      </small>
      {quota !== null && (
        <progress
          class={used < quota ? "usage" : "usage full"}
          value={used}
          max={quota || 1}
          aria-label="Quota used"
        />
      )}
    </div>
  );
}

interface FileDialogProps {
  api: Api;
  file: FileEvent;
  onClose(): void;
  onDeleted(): void;
}

function FileDialog({ api, file, onClose, onDeleted }: FileDialogProps): VNode {
  const [isDeleting, setDeleting] = useState(false);

  // The file's name is the owner's own business, and an expiration tag would make relays drop the post.
  const tags = file.tags.filter(([name]) => name !== "name" && name !== "expiration");
  return (
    <Dialog title={nameOf(file)} onClose={onClose}>
      <div class="stack">
        {isWithheld(tags) ? (
          <p class="problem">
            The operator of this server is withholding this file, so its links do not work.
          </p>
        ) : (
          <Viewer tags={tags} />
        )}
        <small>
          {[tagValue(tags, "alt"), tagValue(tags, "dim")?.replace("x", " × "), ...factsOf(file)]
            .filter(Boolean)
            .join(" · ")}
        </small>
        <CopyField label="Link" value={tagValue(tags, "url") ?? ""} />
        <details>
          <summary>More ways to cite it</summary>
          <div class="stack">
            <CopyField label="Link with metadata" value={inlineUrl(tags)} />
            <CopyField label="Blossom URI" value={blossomUri(tags, api.signer.pubkey)} />
            <CopyField label="imeta tag" value={JSON.stringify(imetaTag(tags))} />
            <CopyField
              label="Kind 1063 event, unsigned"
              value={JSON.stringify(fileEvent(tags, file.created_at, file.content))}
            />
          </div>
        </details>
        <div class="row">
          <button type="button" class="danger" onClick={() => setDeleting(true)}>
            Delete…
          </button>
        </div>
      </div>
      {isDeleting && (
        <Confirm
          title="Delete this file?"
          verb="Delete"
          onClose={() => setDeleting(false)}
          onConfirm={() =>
            api
              .deleteFiles([hashOf(file)])
              .then(onDeleted)
              .then(onClose)
          }
        >
          <p>
            Posts that link to {nameOf(file)} will no longer show it, unless someone else has uploaded the
            same file.
          </p>
        </Confirm>
      )}
    </Dialog>
  );
}
