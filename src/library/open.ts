import { adminActions } from "../actions/admin.ts";
import { asRefusal } from "../actions/refusal.ts";
import { uploadActions } from "../actions/uploads.ts";
import { SetupError } from "../base/errors.ts";
import { createLog, type Log } from "../base/log.ts";
import type { Running, StartOptions } from "../server.ts";
import type { HostLog, ServerOptions } from "../settings/options.ts";
import { inOptionNames, settingsFromOptions } from "../settings/parse.ts";
import type { Settings } from "../settings/schema.ts";
import { eventListeners } from "./listeners.ts";
import type { Sepal } from "./sepal.ts";

/** Starts from a host's options, and speaks of them by the host's names. */
export async function open<Started extends Running>(
  options: ServerOptions,
  start: (settings: Settings, options: StartOptions) => Promise<Started>,
): Promise<Started> {
  const warnings: string[] = [];
  const settings = settingsFromOptions(options, (text) => warnings.push(text));
  const log = logFor(settings, options.log);
  for (const warning of warnings) log.warn(warning);
  return start(settings, { log, authorize: options.authorize, reword: inOptionNames }).catch(
    (error: unknown) => {
      throw error instanceof SetupError
        ? new SetupError(inOptionNames(error.message), { cause: error.cause })
        : error;
    },
  );
}

/** Lines pass through Sepal's own log first, which keeps queries and credentials out of errors. */
function logFor({ logLevel }: Settings, host: HostLog | undefined): Log {
  return createLog(logLevel, {
    isTTY: !host && process.stdout.isTTY,
    write(line) {
      if (!host) return void process.stdout.write(inOptionNames(line));
      const { level, msg, time: _, ...facts } = JSON.parse(inOptionNames(line));
      host[level as keyof HostLog](facts, msg);
    },
  });
}

/** What a host gets. With no request to go by, URLs start with the public URL, or else with `localUrl`. */
export function present({ core, handler, workload, close }: Running, localUrl: string): Sepal {
  const ownUrl = core.settings.publicUrl?.[0] ?? localUrl;
  const base = core.settings.downloadUrl ?? ownUrl;

  function guarded<Actions extends object>(actions: Actions): Actions {
    const guard =
      (action: (...args: unknown[]) => Promise<unknown>) =>
      async (...args: unknown[]): Promise<unknown> => {
        workload.requireOpen();
        return workload
          .track(action(...args))
          .catch((error: unknown) => Promise.reject(asRefusal(error) ?? error));
      };
    return Object.fromEntries(
      Object.entries(actions).map(([name, action]) => [name, guard(action)]),
    ) as Actions;
  }

  return {
    handle: (request, response, next) => handler.handle(request, response, next),
    ...eventListeners(core),
    ...guarded(uploadActions(core, base, workload.signal)),
    admin: guarded(adminActions({ core, name: "host program", base, ownUrl })),
    close,
  };
}
