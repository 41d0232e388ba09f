import type { VNode } from "preact";
import { formatBytes, formatCount } from "../../base/units.ts";
import { Loaded } from "../components/states.tsx";
import { useLoad } from "../hooks.ts";
import type { AdminContext, OpenReports } from "./actions.tsx";
import { Chart } from "./chart.tsx";
import { Figures } from "./figures.tsx";

interface Day {
  day: string;
  uploads: number;
  bytes: number;
}

interface Stats {
  uploads: number;
  blobs: number;
  bytes: number;
  /** Only those on which something changed, newest first. */
  days: Day[];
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
          <Figures
            figures={{
              "Open reports": (
                <>
                  {formatOpen(open)}{" "}
                  {open.blobs > 0 && <a href="#reports">on {formatCount(open.blobs, "file")}</a>}
                </>
              ),
              Stored: formatBytes(bytes),
              "Blobs, with thumbnails": blobs.toLocaleString(),
              "Uploads ever": uploads.toLocaleString(),
            }}
          />
          <div class="columns">
            <Chart
              title="Uploads a day"
              valueOn={(day) => days.find((change) => change.day === day)?.uploads ?? 0}
              format={(count) => count.toLocaleString()}
            />
            <Chart
              title="Storage"
              valueOn={(day) => days.find((change) => change.day <= day)?.bytes ?? 0}
              format={formatBytes}
            />
          </div>
        </>
      )}
    </Loaded>
  );
}
