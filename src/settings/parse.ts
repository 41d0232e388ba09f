import { closest } from "fastest-levenshtein";
import { errorMessage, SetupError } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import type { ServerOptions } from "./options.ts";
import { SCHEMA, SETTING_KEYS, type Setting, type SettingKey, type Settings } from "./schema.ts";
import { doubtsAbout, type Source, type Warn } from "./warnings.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

export function settingsFromEnvironment(env: Environment, warn?: Warn): Settings {
  // Hosting platforms say where to listen through PORT.
  const label = (key: SettingKey): string =>
    key === "port" && !env.SEPAL_PORT?.trim() && env.PORT ? "PORT" : SCHEMA[key].name;
  return parseSettings({ label, read: (key) => env[label(key)] }, warn);
}

export function settingsFromOptions(options: ServerOptions, warn?: Warn): Settings {
  if ("workers" in options)
    throw new SetupError("workers is only for `sepal serve`, which starts processes.");
  const unknown = Object.keys(options).find((key) => !Object.hasOwn(SCHEMA, key));
  if (unknown !== undefined) {
    throw new SetupError(`${unknown} is not an option. Did you mean ${closest(unknown, SETTING_KEYS)}?`);
  }
  return parseSettings(
    {
      label: (key) => key,
      read(key) {
        const value: unknown = options[key as keyof ServerOptions];
        return Array.isArray(value) ? value.join(",") || "none" : value?.toString();
      },
    },
    warn,
  );
}

/** One warning for each name that looks like a setting but is none. */
export function unknownNames(env: Environment): string[] {
  const known: string[] = SETTING_KEYS.map((key) => SCHEMA[key].name);
  return Object.keys(env)
    .filter((name) => /^SEPAL_/i.test(name) && !known.includes(name))
    .map((name) => `${name} is not a setting. Did you mean ${closest(name.toUpperCase(), known)}?`);
}

function parseSettings(source: Source, warn?: Warn): Settings {
  const parsed: Record<string, unknown> = {};
  const problems: string[] = [];
  const isSet = (key: SettingKey): boolean => Boolean(source.read(key)?.trim());

  for (const key of SETTING_KEYS) {
    const setting: Setting = SCHEMA[key];
    const typed = source.read(key)?.trim() || setting.default;
    if (typed === undefined) continue;
    try {
      parsed[key] = setting.parse(typed);
    } catch (error) {
      // A password in a URL, or a secret key pasted for a public one, stays out of the message too.
      const shown = setting.secret || /@|nsec1|secret=/i.test(typed) ? "" : `, not "${printable(typed)}"`;
      problems.push(`${source.label(key)} must be ${errorMessage(error)}${shown}.`);
    }
  }
  for (const [key, needed] of NEEDS) {
    if (isSet(key) && !isSet(needed))
      problems.push(`${source.label(key)} is set, so ${source.label(needed)} must be too.`);
  }
  if (parsed.uploads === "follows" && !(isSet("admins") && isSet("relays"))) {
    problems.push(
      `${source.label("uploads")} is follows, so ${source.label("admins")} and ${source.label("relays")} must be set.`,
    );
  }
  if (isSet("zapsTo") && parsed.wallet) {
    const { label } = source;
    if ("url" in (parsed.wallet as object))
      problems.push(`${label("zapsTo")} is set, so ${label("wallet")} must be a nostr+walletconnect:// URI.`);
    if (!(parsed.relays as string[] | undefined)?.length)
      problems.push(
        `${label("zapsTo")} is set, so ${label("relays")} must say where its zaps are published.`,
      );
  }
  if (problems.length > 0) throw new SetupError(problems.join("\n"));

  const settings = parsed as Settings;
  if (warn) for (const warning of doubtsAbout(settings, source)) warn(warning);
  return settings;
}

/** Settings that would be silently ignored without another. */
const NEEDS: [SettingKey, SettingKey][] = [
  ["s3AccessKeyId", "s3SecretAccessKey"],
  ["s3SecretAccessKey", "s3AccessKeyId"],
  ["backupS3AccessKeyId", "backupS3SecretAccessKey"],
  ["backupS3SecretAccessKey", "backupS3AccessKeyId"],
  ["wallet", "price"],
];
