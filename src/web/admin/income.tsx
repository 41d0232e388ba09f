import type { VNode } from "preact";
import { formatSats, formatSpace } from "../../base/price.ts";
import { formatBytes, formatCount } from "../../base/units.ts";
import { formatDate, formatMoment, shortKey } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Loaded } from "../parts/states.tsx";
import type { AdminContext } from "./actions.tsx";
import { Chart } from "./chart.tsx";
import { Paged } from "./paged.tsx";
import { Table } from "./tables.tsx";

interface Totals {
  msats: number;
  recentMsats: number;
  bytes: number;
  buyers: number;
  days: { day: string; msats: number }[];
}

interface Row {
  pubkey: string;
  cursor: string;
}

type Purchase = Row & {
  time: number;
  via: string;
  msats: number;
  bytes: number;
  starts: number | null;
  ends: number | null;
};
type Lapsed = Row & { used: number; quota: number; ended: number };

const keyOf = ({ pubkey }: Row): VNode => <a href={`#search/${pubkey}`}>{shortKey(pubkey)}</a>;

export function Income(context: AdminContext): VNode {
  const state = useLoad(() => context.api.manage<Totals>("income"), [context.api]);
  return (
    <>
      <Loaded state={state}>{(totals) => <Figures {...totals} />}</Loaded>
      <section class="stack" aria-labelledby="lapsed">
        <h2 id="lapsed">Lapsed accounts</h2>
        <Paged<Lapsed>
          {...context}
          method="listlapsedaccounts"
          empty="Nobody is over quota since their space ended."
        >
          {(rows) => (
            <>
              <Table
                rows={rows}
                columns={{
                  Key: keyOf,
                  Ended: ({ ended }) => formatDate(ended),
                  Used: ({ used, quota }) => `${formatBytes(used)} of ${formatBytes(quota)}`,
                }}
              />
              <small>
                They cannot upload, and their files stay. To delete a key's oldest ones, run{" "}
                <code>sepal admin trim</code> on the server.
              </small>
            </>
          )}
        </Paged>
      </section>
      <section class="stack" aria-labelledby="purchases">
        <h2 id="purchases">Purchases</h2>
        <Paged<Purchase> {...context} method="listpurchases" empty="Nobody has bought space yet.">
          {(rows) => (
            <Table
              rows={rows}
              columns={{
                When: ({ time }) => formatMoment(time),
                Key: keyOf,
                Paid: ({ msats, via }) => `${formatSats(msats)} by ${via}`,
                Space: ({ bytes }) => formatSpace(bytes),
                Runs: ({ starts, ends }) =>
                  starts === null || ends === null
                    ? "Waits for room"
                    : `${formatDate(starts)} to ${formatDate(ends)}`,
              }}
            />
          )}
        </Paged>
      </section>
    </>
  );
}

function Figures({ msats, recentMsats, bytes, buyers, days }: Totals): VNode {
  const figures = {
    "Last 30 days": formatSats(recentMsats),
    "Income ever": formatSats(msats),
    [`Now sold, to ${formatCount(buyers, "key")}`]: formatSpace(bytes),
  };
  return (
    <>
      <dl class="figures">
        {Object.entries(figures).map(([name, value]) => (
          <div key={name} class="card">
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      <Chart
        title="Income a day"
        valueOn={(day) => days.find((each) => each.day === day)?.msats ?? 0}
        format={formatSats}
      />
    </>
  );
}
