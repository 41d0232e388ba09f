import type { Round, Task } from "./base/repeat.ts";
import { forgetOldPlaces } from "./blobs/cursors.ts";
import { forgetOldDeletions } from "./blobs/deletions.ts";
import { forgetOldTranscodes } from "./blobs/derive/transcode-jobs.ts";
import { runTranscode } from "./blobs/derive/transcodes.ts";
import { collect, isCollectorPaused } from "./blobs/remove/collector.ts";
import { expire } from "./blobs/remove/expiry.ts";
import { applyRetention } from "./blobs/remove/retention.ts";
import { tidyUnfinished } from "./blobs/resumable/discard.ts";
import type { Core } from "./core.ts";
import { hashNextPicture, hashNextTakenDown } from "./moderation/pictures/hashing.ts";
import { reportSimilar } from "./moderation/pictures/similar.ts";
import { tidyReports } from "./moderation/report-queue.ts";
import { refreshFollows } from "./policy/follows.ts";
import { scrub } from "./upkeep/scrub.ts";

const HOUR_MS = 3_600_000;

/** What a server does in the background. Any number of nodes may run these at the same time. */
export function backgroundTasks(core: Core): Task[] {
  const { catalogue, claims, diskCache, settings, store, timings } = core;
  const tasks: Task[] = [
    { name: "Expiring uploads", pause: timings.sweep, round: () => expire(catalogue) },
    { name: "Collecting deleted blobs", pause: timings.sweep, round: () => collect(core) },
    {
      name: "Tidying the store",
      pause: timings.tidy,
      round: () => store.tidy((sha256) => claims.isClaimed(sha256)),
    },
    { name: "Tidying unfinished uploads", pause: timings.tidy, round: () => tidyUnfinished(core) },
    { name: "Reading the banned pictures", pause: timings.tidy, round: () => core.pictureBans.current() },
    { name: "Hashing stored pictures", pause: timings.tidy, round: () => hashNextPicture(core) },
    { name: "Searching for near copies", pause: timings.tidy, round: () => reportSimilar(catalogue) },
    { name: "Tidying reports", pause: timings.tidy, round: () => tidyReports(catalogue) },
    { name: "Forgetting list cursors", pause: timings.tidy, round: () => forgetOldPlaces(catalogue.db) },
    { name: "Forgetting old deletes", pause: timings.tidy, round: () => forgetOldDeletions(catalogue.db) },
    ...(core.shop?.tasks() ?? []),
  ];
  if (settings.retention.length > 0) {
    const tenthOfShortest = Math.min(...settings.retention.map(({ seconds }) => seconds)) * 100;
    tasks.push({
      name: "Applying retention",
      pause: Math.min(tenthOfShortest, HOUR_MS),
      round: applyRetention(catalogue, settings.retention),
    });
  }
  if (settings.uploads === "follows") {
    const round: Round = (signal) => refreshFollows(catalogue, settings, { timeout: timings.relay, signal });
    tasks.push({ name: "Reading the admins' follow lists", pause: timings.follows, round });
  }
  if (core.media.transcodes) {
    tasks.push(
      { name: "Transcoding", pause: timings.sweep, round: (stopping) => runTranscode(core, stopping) },
      {
        name: "Forgetting old transcodes",
        pause: timings.tidy,
        round: () => forgetOldTranscodes(catalogue.db),
      },
    );
  }
  if (Number.isFinite(settings.scrub)) {
    tasks.push({
      name: "Scrubbing",
      pause: timings.sweep,
      round: (stopping) => scrub(core, settings.scrub, stopping),
    });
  }
  const { backup } = settings;
  if (backup) {
    const pause = Math.min(timings.tidy, settings.backupEvery * 100);
    const round: Round = async (stopping) =>
      (await import("./upkeep/backup/schedule.ts")).backUpIfDue(core, backup, stopping);
    tasks.push({ name: "Backing up", pause, round });
  }
  if (diskCache) {
    tasks.push({
      name: "Tending the disk cache",
      pause: timings.sweep,
      round: (stopping) => diskCache.tend(stopping),
    });
  }
  if (settings.s3Redirect) {
    tasks.push({
      name: "Checking the bucket for SEPAL_S3_REDIRECT",
      pause: timings.tidy,
      round: async () => store.checkDirectUrls?.(),
    });
  }
  return tasks;
}

/**
 * Removes the bytes of what has been deleted or taken down, as a running server does within seconds. A command must not count
 * on there being one: bytes that stay would be served again by `sepal recover`. It answers false while a backup holds them back.
 */
export async function clearAway(core: Core): Promise<boolean> {
  while (await hashNextTakenDown(core));
  while (await collect(core));
  await tidyUnfinished(core);
  await core.diskCache?.tend(new AbortController().signal);
  return !(await isCollectorPaused(core.catalogue.db));
}
