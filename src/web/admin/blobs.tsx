import type { VNode } from "preact";
import { formatAge, formatCount } from "../../base/units.ts";
import type { Report, ReportRow } from "../../protocol/admin.ts";
import { tagValue } from "../../protocol/citation.ts";
import { formatMoment, shortHash } from "../format.ts";
import type { AdminContext } from "./actions.tsx";
import { BlobCard } from "./blob-card.tsx";
import { Paged } from "./paged.tsx";
import { Selectable } from "./selection.tsx";
import { Words } from "./words.tsx";

type Filtered = { filter?: { pubkey?: string; sha256?: string } };

const SOURCES = {
  notice: "Notice",
  erased: "Erased key",
  takedown: "Near copy",
  blocklist: "Block list",
  scanner: "Scanner",
  unchecked: "Unchecked",
};

export function Reports(context: AdminContext): VNode {
  return (
    <Paged
      {...context}
      method="listeventsneedingmoderation"
      filter={{ similar: true }}
      empty="No open reports."
    >
      {(rows) => (
        <Selectable context={context} ids={rows.map(({ id }) => id)} mayDismiss>
          {(selection) => (
            <ul class="grid wide">
              {rows.map((row) => (
                <BlobCard key={row.id} {...{ ...row, context, selection }} isReported>
                  <div class="row spread">
                    <strong>{formatCount(row.count, "report")}</strong>
                    <small>for {formatAge(row.since)}</small>
                  </div>
                  <Reasons reports={row.reports} />
                </BlobCard>
              ))}
            </ul>
          )}
        </Selectable>
      )}
    </Paged>
  );
}

/** Notices and the server's own come first, and look different, so that no reporter can pass for those. */
function Reasons({ reports }: Pick<ReportRow, "reports">): VNode {
  const [notices, others] = [true, false].map((is) =>
    reports.filter(({ source }) => (source === "notice") === is),
  ) as [Report[], Report[]];
  const sorted = [...others.filter(({ source }) => source), ...others.filter(({ source }) => !source)];
  return (
    <ul>
      {[...notices, ...sorted.slice(0, 3)].map(({ reporter, source, type, content, time, sender }) => (
        <li key={reporter + content + time}>
          <Words
            text={[type, content].filter(Boolean).join(": ") || "No reason given"}
            whole="The whole report"
          >
            {source && <mark>{SOURCES[source]}</mark>}
          </Words>
          {source === "notice" && (
            <small>
              Waiting for {formatAge(time)}. From:{" "}
              {[sender?.name, sender?.contact].filter(Boolean).join(", ") || "nobody named"}
            </small>
          )}
        </li>
      ))}
    </ul>
  );
}

export function Hidden({ filter, ...context }: AdminContext & Filtered): VNode {
  return (
    <Paged
      {...context}
      method="listhiddenblobs"
      filter={filter}
      empty={filter ? "None." : "No file is hidden."}
    >
      {(rows) => (
        <ul class="grid wide">
          {rows.map((row) => (
            <BlobCard key={row.id} {...{ ...row, context }} isReported={false}>
              <Words
                text={[formatMoment(row.time), row.reason].filter(Boolean).join(": ")}
                whole="The whole reason"
              />
              <a href={`#search/${row.id}`}>{shortHash(row.id)}</a>
            </BlobCard>
          ))}
        </ul>
      )}
    </Paged>
  );
}

export function Uploads({ filter, ...context }: AdminContext & Filtered): VNode {
  return (
    <Paged
      {...context}
      method="listblobs"
      filter={filter}
      empty={filter ? "No uploads match." : "Nothing has been uploaded yet."}
    >
      {(rows) => (
        <Selectable context={context} ids={rows.map(({ id }) => id)} mayDismiss={false}>
          {(selection) => (
            <ul class="grid wide">
              {rows.map((row) => {
                const [name = shortHash(row.id), alt = null] = ["name", "alt"].map((each) =>
                  tagValue(row.tags, each),
                );
                return (
                  <BlobCard
                    key={row.id + row.pubkey}
                    {...{ ...row, context, selection }}
                    uploads={[{ ...row, name, alt }]}
                  />
                );
              })}
            </ul>
          )}
        </Selectable>
      )}
    </Paged>
  );
}
