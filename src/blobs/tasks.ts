import type { Round } from "../base/repeat.ts";
import { collect } from "./collector.ts";
import type { Core } from "./core.ts";
import { expire } from "./expiry.ts";

interface Task {
  name: string;
  pause: number;
  round: Round;
}

/** What a server does in the background. Any number of nodes may run these at the same time. */
export function backgroundTasks(core: Core): Task[] {
  const { claims, store, timings } = core;
  return [
    { name: "Expiring uploads", pause: timings.sweep, round: () => expire(core.catalogue) },
    { name: "Collecting deleted blobs", pause: timings.sweep, round: () => collect(core) },
    {
      name: "Tidying the store",
      pause: timings.tidy,
      round: () => store.tidy((sha256) => claims.isClaimed(sha256)),
    },
  ];
}
