import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { formatCount } from "../../base/units.ts";
import { tagValue } from "../../protocol/citation.ts";
import type { FileEvent } from "../../protocol/replies.ts";
import type { Api } from "../api.ts";
import { Confirm } from "../components/dialog.tsx";
import { Loaded, Problem } from "../components/states.tsx";
import { download } from "../download.ts";
import { useAction, useLoad } from "../hooks.ts";

const tag = (name: string) => (file: FileEvent) => tagValue(file.tags, name) ?? "";

const COLUMNS = {
  url: tag("url"),
  name: tag("name"),
  type: tag("m"),
  size: tag("size"),
  uploaded: ({ created_at }: FileEvent) => new Date(created_at * 1000).toISOString(),
  alt: tag("alt"),
  caption: ({ content }: FileEvent) => content,
  withheld: tag("withheld"),
  sha256: tag("x"),
};

interface Props {
  api: Api;
  onDeleted(hashes: string[]): void;
}

/** What a person can do with all their files at once. */
export function AllFiles({ api, onDeleted }: Props): VNode {
  const { run, isBusy, error } = useAction();
  const [isDeleting, setDeleting] = useState(false);
  const save = async (): Promise<void> =>
    download("my-files.csv", "text/csv", asCsv(await api.listAllFiles()));
  return (
    <div class="row">
      <button type="button" disabled={isBusy} onClick={() => run(save)}>
        Download the list
      </button>
      <button type="button" class="danger" onClick={() => setDeleting(true)}>
        Delete all…
      </button>
      <Problem text={error} />
      {isDeleting && <DeleteAll {...{ api, onDeleted }} onClose={() => setDeleting(false)} />}
    </div>
  );
}

/** It asks the server what there is, since the page may be old, and deletes no more than it has counted. Closing it stops it. */
function DeleteAll({ api, onDeleted, onClose }: Props & { onClose(): void }): VNode {
  const state = useLoad(async () => (await api.listAllFiles()).map(COLUMNS.sha256), [api]);
  const [count, setCount] = useState(0);
  const [{ gone, closed }] = useState(() => ({ gone: [] as string[], closed: new AbortController() }));
  useEffect(() => () => closed.abort(), []);

  async function deleteAll(): Promise<void> {
    if (!state.value) throw new Error("The list of your files has not loaded.");
    await api
      .deleteFiles(state.value.slice(gone.length), (hash) => setCount(gone.push(hash)), closed.signal)
      .finally(() => onDeleted([...gone]));
  }
  return (
    <Confirm title="Delete all your files?" verb="Delete all" onClose={onClose} onConfirm={deleteAll}>
      <Loaded state={state}>
        {({ length }) => (
          <>
            <label class="check">
              <input type="checkbox" required />
              <span>
                Delete my {formatCount(length, "file")} for good
                <small>Posts that link to them will no longer show them.</small>
              </span>
            </label>
            {count > 0 && <progress value={count} max={length} aria-label="Deleted so far" />}
          </>
        )}
      </Loaded>
    </Confirm>
  );
}

/** A spreadsheet would run a cell that starts like a formula, and needs the byte order mark to read UTF-8. */
function asCsv(files: FileEvent[]): string {
  const cell = (text: string): string => `"${text.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
  const rows = files.map((file) => Object.values(COLUMNS).map((read) => cell(read(file))));
  return `\uFEFF${[Object.keys(COLUMNS), ...rows].map((row) => `${row.join()}\r\n`).join("")}`;
}
