import type { VNode } from "preact";
import { formatBytes, formatCount } from "../../base/units.ts";
import { useLoad } from "../hooks.ts";
import { Loaded } from "../parts/states.tsx";
import type { AdminContext, OpenReports } from "./actions.tsx";

interface Day {
  day: string;
  uploads: number;
  bytes: number;
}

interface Stats {
  uploads: number;
  blobs: number;
  bytes: number;
  days: Day[];
}

const DAYS_SHOWN = 30;
const DAY_MS = 86_400_000;

/** The server lists only the days on which something changed, newest first. */
function everyDay(changes: Day[]): Day[] {
  return Array.from({ length: DAYS_SHOWN }, (_, index) => {
    const day = new Date(Date.now() - (DAYS_SHOWN - 1 - index) * DAY_MS).toISOString().slice(0, 10);
    const latest = changes.find((change) => change.day <= day);
    return { day, uploads: latest?.day === day ? latest.uploads : 0, bytes: latest?.bytes ?? 0 };
  });
}

export function formatOpen({ reports, isMore }: OpenReports): string {
  return `${reports.toLocaleString()}${isMore ? "+" : ""}`;
}

export function Overview({ api, changes, open }: AdminContext): VNode {
  const state = useLoad(() => api.manage<Stats>("stats"), [api, changes]);
  return (
    <Loaded state={state}>
      {({ uploads, blobs, bytes, days }) => (
        <>
          <dl class="figures">
            <div class="card">
              <dt>Open reports</dt>
              <dd>
                {formatOpen(open)}{" "}
                {open.blobs > 0 && <a href="#reports">on {formatCount(open.blobs, "file")}</a>}
              </dd>
            </div>
            <div class="card">
              <dt>Stored</dt>
              <dd>{formatBytes(bytes)}</dd>
            </div>
            <div class="card">
              <dt>Blobs, with thumbnails</dt>
              <dd>{blobs.toLocaleString()}</dd>
            </div>
            <div class="card">
              <dt>Uploads ever</dt>
              <dd>{uploads.toLocaleString()}</dd>
            </div>
          </dl>
          <div class="columns">
            <Chart
              title="Uploads a day"
              days={everyDay(days)}
              field="uploads"
              format={(count) => count.toLocaleString()}
            />
            <Chart title="Storage" days={everyDay(days)} field="bytes" format={formatBytes} />
          </div>
        </>
      )}
    </Loaded>
  );
}

function Chart({
  title,
  days,
  field,
  format,
}: {
  title: string;
  days: Day[];
  field: "uploads" | "bytes";
  format(value: number): string;
}): VNode {
  const most = Math.max(...days.map((day) => day[field]));
  return (
    <section class="card stack">
      <div class="row spread">
        <h2>{title}</h2>
        <small>At most {format(most)}</small>
      </div>
      <svg
        class="chart"
        viewBox={`0 0 ${days.length * 10} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}, for ${days.length} days`}
      >
        {days.map((day, index) => {
          const height = (100 * day[field]) / (most || 1);
          return (
            <rect key={day.day} x={index * 10 + 1} y={100 - height} width={8} height={height}>
              <title>{`${day.day}: ${format(day[field])}`}</title>
            </rect>
          );
        })}
      </svg>
      <div class="row spread">
        <small>{days.length} days ago</small>
        <small>Today</small>
      </div>
    </section>
  );
}
