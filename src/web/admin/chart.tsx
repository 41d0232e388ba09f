import type { VNode } from "preact";

const DAYS_SHOWN = 30;
const DAY_MS = 86_400_000;

interface Props {
  title: string;
  /** Takes a date in UTC, such as 2026-03-01. */
  valueOn(day: string): number;
  format(value: number): string;
}

/** A bar for each of the last days. */
export function Chart({ title, valueOn, format }: Props): VNode {
  const days = Array.from({ length: DAYS_SHOWN }, (_, index) => {
    const day = new Date(Date.now() - (DAYS_SHOWN - 1 - index) * DAY_MS).toISOString().slice(0, 10);
    return { day, value: valueOn(day) };
  });
  const most = Math.max(...days.map((day) => day.value));
  return (
    <section class="card stack">
      <div class="row spread">
        <h2>{title}</h2>
        <small>Highest: {format(most)}</small>
      </div>
      <svg
        class="chart"
        viewBox={`0 0 ${days.length * 10} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}, for ${days.length} days`}
      >
        {days.map((day, index) => {
          const height = (100 * day.value) / (most || 1);
          return (
            <rect key={day.day} x={index * 10 + 1} y={100 - height} width={8} height={height}>
              <title>{`${day.day}: ${format(day.value)}`}</title>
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
