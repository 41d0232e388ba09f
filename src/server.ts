import { rm } from "node:fs/promises";
import { isLoopbackHost } from "./base/address.ts";
import { once, repeat } from "./base/repeat.ts";
import type { Teardown } from "./base/teardown.ts";
import { adoptRetention } from "./blobs/remove/retention.ts";
import type { Core } from "./core.ts";
import { listen } from "./http/listen.ts";
import { Metrics } from "./http/operating/metrics.ts";
import type { Settings } from "./settings/schema.ts";
import { unusedBucketSettings } from "./settings/warnings.ts";
import { loadWellKnown } from "./settings/well-known.ts";
import { assemble } from "./start/assemble.ts";
import { buildCore, type CoreOptions, diskCacheDir } from "./start/components.ts";
import { backgroundTasks } from "./tasks.ts";
import { Fetcher } from "./transfer/fetcher.ts";
import { guardDialling, type Resolver } from "./transfer/guard.ts";

export interface StartOptions extends CoreOptions {
  resolve?: Resolver;
}

export interface RunningServer {
  url: string;
  core: Core;
  metrics: Metrics;
  close(): Promise<void>;
}

/** Builds the core, starts the background tasks and listens. */
export async function startServer(settings: Settings, options: StartOptions = {}): Promise<RunningServer> {
  const { built, close } = await assemble(settings, (teardown) => buildServer(settings, options, teardown));
  return { ...built, close };
}

async function buildServer(
  settings: Settings,
  options: StartOptions,
  teardown: Teardown,
): Promise<Omit<RunningServer, "close">> {
  const core = await buildCore(settings, { role: "server", ...options }, teardown);
  const wellKnown = await loadWellKnown(settings.dataDir, (text) => core.log.warn(text));
  teardown.add(core.feed.start(core.log));
  const announceRetention = await adoptRetention(core.catalogue, settings.retention, core);
  if (announceRetention) teardown.add(once("Counting what retention removes", core.log, announceRetention));
  // Once it is off, or the store has moved to a disk, nothing else would take a deleted blob out of it.
  const emptyDiskCache = (): Promise<void> => rm(diskCacheDir(settings), { recursive: true, force: true });
  if (!core.diskCache) teardown.add(once("Removing the disk cache", core.log, emptyDiskCache));
  for (const { name, pause, round } of backgroundTasks(core))
    teardown.add(repeat(name, pause, core.log, round));
  const fetcher = new Fetcher(guardDialling(settings.fetchAllow, options.resolve), core.timings);
  teardown.add(() => fetcher.close());
  const metrics = new Metrics(core);
  const { url, close } = await listen(core, { metrics, fetcher, wellKnown });
  teardown.add(close);
  if (!settings.publicUrl && !isLoopbackHost(settings.host)) {
    core.log.warn(
      "Set SEPAL_PUBLIC_URL. Without it, tokens that name a server are refused under a public name.",
    );
  }
  const unused = unusedBucketSettings(settings);
  if (unused) core.log.warn(unused);
  if (settings.transcode && !core.media.transcodes)
    core.log.warn("SEPAL_TRANSCODE does nothing until ffmpeg is on the PATH.");
  return { url, core, metrics };
}
