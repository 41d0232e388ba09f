import cluster from "node:cluster";
import { withEnvFile } from "../settings/env-file.ts";
import { type Environment, settingsFromEnvironment, unknownNames } from "../settings/parse.ts";
import type { Settings } from "../settings/schema.ts";
import type { Warn } from "../settings/warnings.ts";
import { printNotice } from "./terminal.ts";

/** The workers of `serve` read the same settings, and need not say it all again. */
const printWarning: Warn = (text) => {
  if (cluster.isPrimary) printNotice(text);
};

export function loadEnvironment(warn = printWarning): Promise<Environment> {
  return withEnvFile(process.env, ".env", warn);
}

export async function loadSettings(warn = printWarning): Promise<Settings> {
  const env = await loadEnvironment(warn);
  for (const warning of unknownNames(env)) warn(warning);
  return settingsFromEnvironment(env, warn);
}
