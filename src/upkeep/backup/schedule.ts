import type { ProgressListener } from "../../base/progress.ts";
import { nameOfPlace, type Place } from "../../settings/backup.ts";
import { type BackupDependencies, inTurn, runAndRecord } from "./run.ts";
import { checkSchedule } from "./status.ts";

/** Fewer than a command makes, since uploads and reads share this process. */
const COPIES_AT_ONCE = 2;

/** One round of `SEPAL_BACKUP`. It backs up if that is due, unless another node or a command is doing so. */
export async function backUpIfDue(
  server: BackupDependencies,
  place: Place,
  signal: AbortSignal,
): Promise<void> {
  const { log, settings, timings } = server;
  const location = nameOfPlace(place);
  const pauses = { every: settings.backupEvery * 1000, retry: timings.backupRetry };
  if (!(await checkSchedule(server.catalogue.db, location, pauses)).isDue) return;

  const deps = { ...server, catalogue: server.catalogue.forLongWork() };
  const listener: ProgressListener = {
    onProgress: () => signal.throwIfAborted(),
    onProblem: (problem) => log.error({ location }, `Backing up: ${problem}`),
  };
  await inTurn(deps, async (confirmTurn) => {
    const { isDue, hasBegun } = await checkSchedule(deps.catalogue.db, location, pauses);
    if (!isDue) return;
    await runAndRecord(
      deps,
      { place, hasBytes: true, mustExist: hasBegun, atOnce: COPIES_AT_ONCE, signal },
      listener,
      confirmTurn,
    ).then(
      ({ snapshot: { blobs }, first: _, ...counts }) => log.info({ location, blobs, ...counts }, "Backed up"),
      (err: unknown) =>
        signal.aborted || log.error({ location, err }, "The backup failed, and will be tried again"),
    );
  }).finally(() => deps.catalogue.close());
}
