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
import { sendAlerts } from "./outbox/alerts.ts";
import { sendPurges, trimPurges } from "./outbox/purges.ts";
import { lookForTrouble } from "./outbox/troubles.ts";
import { refreshFollows } from "./policy/follows.ts";
import { scrub } from "./upkeep/scrub.ts";

const HOUR_MS = 3_600_000;

/** What a server does in the background. Any number of nodes may run these at the same time. */
export function backgroundTasks(core: Core): Task[] {
  const { catalogue, claims, diskCache, settings, store, timings } = core;
  const { sweep, tidy } = timings;
  const { alertUrl, backup, purgeUrl, retention } = settings;
  const tasks = core.shop?.tasks() ?? [];
  const every = (pause: number, name: string, round: Round): unknown => tasks.push({ name, pause, round });

  every(sweep, "Expiring uploads", () => expire(catalogue));
  every(sweep, "Collecting deleted blobs", () => collect(core));
  every(tidy, "Tidying the store", () => store.tidy((sha256) => claims.isClaimed(sha256)));
  every(tidy, "Tidying unfinished uploads", () => tidyUnfinished(core));
  every(tidy, "Reading the banned pictures", () => core.pictureBans.current());
  every(sweep, "Hashing stored pictures", (stopping) => hashNextPicture(core, stopping));
  every(tidy, "Searching for near copies", () => reportSimilar(catalogue));
  every(tidy, "Tidying reports", () => tidyReports(catalogue));
  every(tidy, "Forgetting list cursors", () => forgetOldPlaces(catalogue.db));
  every(tidy, "Forgetting old deletes", () => forgetOldDeletions(catalogue.db));

  if (settings.databaseUrl) every(sweep, "Checking the database", () => catalogue.check());
  if (retention.length > 0) {
    const tenthOfShortest = Math.min(...retention.map(({ seconds }) => seconds)) * 100;
    every(Math.min(tenthOfShortest, HOUR_MS), "Applying retention", applyRetention(catalogue, retention));
  }
  if (settings.uploads === "follows")
    every(timings.follows, "Reading the admins' follow lists", (signal) =>
      refreshFollows(catalogue, settings, { timeout: timings.relay, signal }),
    );
  if (core.media.transcodes) {
    every(sweep, "Transcoding", (stopping) => runTranscode(core, stopping));
    every(tidy, "Forgetting old transcodes", () => forgetOldTranscodes(catalogue.db));
  }
  if (Number.isFinite(settings.scrub))
    every(sweep, "Scrubbing", (stopping) => scrub(core, settings.scrub, stopping));
  if (backup)
    every(Math.min(tidy, settings.backupEvery * 100), "Backing up", async (stopping) =>
      (await import("./upkeep/backup/schedule.ts")).backUpIfDue(core, backup, stopping),
    );
  if (alertUrl) {
    every(timings.outboxMinute / 12, "Looking for trouble", () => lookForTrouble(core));
    every(sweep, "Sending alerts", (stopping) => sendAlerts(core, alertUrl, stopping));
  }
  if (purgeUrl) {
    every(sweep, "Purging the CDN", (stopping) => sendPurges(core, purgeUrl, stopping));
    every(tidy, "Bounding the purges", () => trimPurges(core));
  }
  if (diskCache) every(sweep, "Tending the disk cache", (stopping) => diskCache.tend(stopping));
  if (settings.s3Redirect)
    every(tidy, "Checking the bucket for SEPAL_S3_REDIRECT", async () => store.checkDirectUrls?.());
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
