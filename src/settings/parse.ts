import { closest } from "fastest-levenshtein";
import { errorMessage, SetupError } from "../base/errors.ts";
import { LOG_METHODS } from "../base/log.ts";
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

export function settingsFromOptions(all: ServerOptions, warn?: Warn): Settings {
  if (typeof all !== "object" || !all)
    throw new SetupError('The options must be an object, such as { dataDir: "./data" }.');
  const { basePath = "", authorize, log, ...options } = all;
  if ("workers" in options)
    throw new SetupError("workers is only for `sepal serve`, which starts processes.");
  const unknown = Object.keys(options).find((key) => !Object.hasOwn(SCHEMA, key));
  if (unknown !== undefined) {
    const likely = closest(unknown, [...SETTING_KEYS, "basePath", "authorize", "log"]);
    throw new SetupError(`${unknown} is not an option. Did you mean ${likely}?`);
  }
  if ("authorize" in all && typeof authorize !== "function")
    throw new SetupError("authorize must be a function.");
  if (log && !LOG_METHODS.every((name) => typeof log[name] === "function"))
    throw new SetupError(`log must have the methods ${LOG_METHODS.join(", ")}.`);
  const read = (key: SettingKey): string | undefined => {
    const value: unknown = options[key as keyof typeof options];
    return Array.isArray(value) ? value.join(",") || "none" : value?.toString();
  };
  return under(basePath, parseSettings({ label: (key) => key, read }, warn));
}

/** Each URL of the server's gets the base path, unless it ends in that already. */
function under(typed: string, settings: Settings): Settings {
  const basePath = String(typed).replace(/\/$/, "");
  if (!/^(\/\.*[\w~-][\w.~-]*)*$/.test(basePath))
    throw new SetupError(`basePath must be a path such as /files, not "${printable(String(typed))}".`);
  const add = (url: string): string => (new URL(url).pathname.endsWith(basePath) ? url : url + basePath);
  const addToAll = (urls: Settings["publicUrl"]): Settings["publicUrl"] => urls?.map(add) as typeof urls;
  const { publicUrl, formerUrl, downloadUrl } = settings;
  return {
    ...settings,
    basePath,
    publicUrl: addToAll(publicUrl),
    formerUrl: addToAll(formerUrl),
    downloadUrl: downloadUrl && add(downloadUrl),
  };
}

/** Messages name settings as the environment does. This gives them the names of the options. */
export function inOptionNames(message: string): string {
  return message.replace(/\b(SEPAL_\w+|DATABASE_URL)\b/g, (name) => {
    const key = SETTING_KEYS.find((each) => SCHEMA[each].name === name);
    return key ?? name;
  });
}

/** One warning for each name that looks like a setting but is none. */
export function unknownNames(env: Environment): string[] {
  const known: string[] = SETTING_KEYS.map((key) => SCHEMA[key].name);
  return Object.keys(env)
    .filter((name) => /^SEPAL_/i.test(name) && !known.includes(name))
    .map((name) => `${name} is not a setting. Did you mean ${closest(name.toUpperCase(), known)}?`);
}

function parseSettings(source: Source, warn?: Warn): Settings {
  const parsed: Record<string, unknown> = { basePath: "" };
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
    const wallet = parsed.wallet as NonNullable<Settings["wallet"]>;
    if ("url" in wallet)
      problems.push(`${label("zapsTo")} is set, so ${label("wallet")} must be a nostr+walletconnect:// URI.`);
    else if (wallet.isCoinos)
      problems.push(
        `${label("zapsTo")} cannot be used with coinos, which does not say whose a payment is: anyone could get space for nothing. Remove it, or use another wallet.`,
      );
    if (!(parsed.relays as string[] | undefined)?.length)
      problems.push(
        `${label("zapsTo")} is set, so ${label("relays")} must say where its zaps are published.`,
      );
  }
  const { publicUrl, formerUrl } = parsed as Partial<Settings>;
  const twice = formerUrl?.find((url) => publicUrl?.includes(url));
  if (twice)
    problems.push(
      `${twice} is in ${source.label("formerUrl")}, so take it out of ${source.label("publicUrl")}.`,
    );
  if (problems.length > 0) throw new SetupError(problems.join("\n"));

  const settings = parsed as Settings;
  if (warn) for (const warning of doubtsAbout(settings, source)) warn(warning);
  return settings;
}

/** Settings that would be silently ignored without another. */
const NEEDS: [SettingKey, SettingKey][] = [
  ["formerUrl", "publicUrl"],
  ["s3AccessKeyId", "s3SecretAccessKey"],
  ["s3SecretAccessKey", "s3AccessKeyId"],
  ["backupS3AccessKeyId", "backupS3SecretAccessKey"],
  ["backupS3SecretAccessKey", "backupS3AccessKeyId"],
  ["wallet", "price"],
  ["purgeUrl", "purgeToken"],
  ["purgeToken", "purgeUrl"],
];
