import { startServer } from "./server.ts";
import type { ServerOptions } from "./settings/options.ts";
import { settingsFromOptions } from "./settings/parse.ts";

export type { ServerOptions };

/** A Sepal that is listening. */
export interface Server {
  /** Where it listens, such as `http://127.0.0.1:3000`. */
  readonly url: string;
  /** Finishes the requests in flight, then stops everything that was started. */
  close(): Promise<void>;
}

/**
 * Starts a server, and resolves once it takes requests. Wrong options reject with one line for each.
 *
 * @example
 * const server = await createServer({ port: 0, dataDir: "./media" });
 * console.log(server.url);
 * await server.close();
 */
export async function createServer(options: ServerOptions = {}): Promise<Server> {
  const warnings: string[] = [];
  const { url, core, close } = await startServer(settingsFromOptions(options, (text) => warnings.push(text)));
  for (const warning of warnings) core.log.warn(warning);
  return { url, close };
}
