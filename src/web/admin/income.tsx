import type { VNode } from "preact";
import { formatSats, formatSpace } from "../../base/price.ts";
import { formatCount } from "../../base/units.ts";
import { Loaded } from "../components/states.tsx";
import { formatDate, formatMoment, formatUsage } from "../format.ts";
import { useLoad } from "../hooks.ts";
import type { AdminContext } from "./actions.tsx";
import { Chart } from "./chart.tsx";
import { Figures } from "./figures.tsx";
import { Paged } from "./paged.tsx";
import { keyLink, type Row, Table } from "./table.tsx";

interface Totals {
  msats: number;
  recentMsats: number;
  bytes: number;
  buyers: number;
  days: { day: string; msats: number }[];
}

type Purchase = Row & {
  pubkey: string;
  time: number;
  via: string;
  msats: number;
  bytes: number;
  starts: number | null;
  ends: number | null;
};
type Lapsed = Row & { pubkey: string; used: number; quota: number; ended: number };

export function Income(context: AdminContext): VNode {
  const state = useLoad(() => context.api.manage<Totals>("income"), [context.api]);
  return (
    <>
      <Loaded state={state}>{(totals) => <Summary {...totals} />}</Loaded>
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
                  Key: keyLink,
                  Ended: ({ ended }) => formatDate(ended),
                  Used: ({ used, quota }) => formatUsage(used, quota),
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
                Key: keyLink,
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

function Summary({ msats, recentMsats, bytes, buyers, days }: Totals): VNode {
  const figures = {
    "Last 30 days": formatSats(recentMsats),
    "Income ever": formatSats(msats),
    [`Now sold, to ${formatCount(buyers, "key")}`]: formatSpace(bytes),
  };
  return (
    <>
      <Figures figures={figures} />
      <Chart
        title="Income a day"
        valueOn={(day) => days.find((each) => each.day === day)?.msats ?? 0}
        format={formatSats}
      />
    </>
  );
}
