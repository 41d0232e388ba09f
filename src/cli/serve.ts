import { Command } from "commander";
import { packageVersion } from "../base/package.ts";
import type { Core } from "../blobs/core.ts";

import { loadSettings } from "./environment.ts";
import { print } from "./terminal.ts";

export function serveCommand(): Command {
  return new Command("serve").description("run the server").action(serve);
}

async function serve(): Promise<void> {
  const settings = await loadSettings();
  const stopRequested = stopSignal();
  const { startServer } = await import("../server.ts");
  const { url, core, close } = await startServer(settings);
  greet(url, core);
  core.log.info({ signal: await stopRequested }, "Finishing the requests in flight, then stopping");
  await close();
}

/** Repeats are ignored, since npm and the terminal each pass on the same Ctrl-C. */
function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => resolve(signal));
  });
}

function greet(url: string, { settings, log, media, store: { location: store } }: Core): void {
  const video = media.makesPosters
    ? `cleaning, posters${media.transcodes ? ", transcoding" : ""}`
    : "cleaning only; install ffmpeg for posters";
  const database = settings.databaseUrl ? "DATABASE_URL" : "embedded Postgres";
  const next = `npx sepal upload photo.jpg --server ${settings.publicUrl ?? url}`;
  if (!process.stdout.isTTY) {
    log.info(
      { url, version: packageVersion(), data: settings.dataDir, database, store, video, try: next },
      "Sepal is listening",
    );
    return;
  }
  print(`
Sepal ${packageVersion()} is listening on ${url}

  Data       ${settings.dataDir}
  Catalogue  ${database}
  Blobs      ${store}
  Video      ${video}

Try it from another terminal:

  ${next}
`);
}
