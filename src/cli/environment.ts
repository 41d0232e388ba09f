import { withEnvFile } from "../settings/env-file.ts";
import { type Environment, settingsFromEnvironment, unknownNames } from "../settings/parse.ts";
import type { Settings } from "../settings/schema.ts";
import { printNotice } from "./terminal.ts";

export function loadEnvironment(): Promise<Environment> {
  return withEnvFile(process.env, ".env");
}

export async function loadSettings(): Promise<Settings> {
  const env = await loadEnvironment();
  for (const warning of unknownNames(env)) printNotice(warning);
  return settingsFromEnvironment(env);
}
