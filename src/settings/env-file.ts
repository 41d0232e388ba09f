import { readFile } from "node:fs/promises";
import { parse } from "dotenv";
import { errorMessage, SetupError, unlessMissing } from "../base/errors.ts";
import { decodeText, UNREADABLE } from "../base/text.ts";
import type { Environment } from "./parse.ts";
import { SCHEMA } from "./schema.ts";
import type { Warn } from "./warnings.ts";

/** The environment, with what it leaves unset taken from a `.env` file, if there is one. */
export async function withEnvFile(env: Environment, path: string, warn?: Warn): Promise<Environment> {
  const bytes = await unlessMissing(readFile(path)).catch((error: unknown) => {
    throw new SetupError(`${path} cannot be read: ${errorMessage(error)}`);
  });
  if (!bytes) return env;
  const set = Object.entries(env).filter(([, value]) => value);
  return { ...parseEnvFile(decodeText(bytes), path, warn), ...Object.fromEntries(set) };
}

/** Line by line, since dotenv passes over what it cannot read, and a lost setting must not go unnoticed. */
function parseEnvFile(text: string, path: string, warn?: Warn): Environment {
  const env: Record<string, string> = {};
  for (const [index, typed] of text.split(/\r\n?|\n/).entries()) {
    const line = tidy(typed);
    if (line === "" || line.startsWith("#")) continue;
    const [name, value] = Object.entries(parse(line))[0] ?? [];
    const where = `${path}, line ${index + 1}`;
    if (name === undefined || value === undefined) {
      throw new SetupError(`${where}: write NAME=value, or start the line with # to leave it out.`);
    }
    if (/^[^=]*=\s*[^\s"'`#][^\s#]*#/.test(line)) {
      throw new SetupError(`${where}: put the value of ${name} in quotes, since # would start a comment.`);
    }
    if (value.includes(UNREADABLE))
      throw new SetupError(`${where}: ${name} cannot be read. Save the file as UTF-8.`);
    const key = name.toUpperCase();
    if (key in env && env[key] !== value)
      warn?.(`${where}: ${key} is set a second time. This line counts; remove the other.`);
    if (Object.values(SCHEMA).some((setting) => setting.name === `SEPAL_${key}`) && key !== "PORT")
      warn?.(`${where}: ${key} is not a setting. Did you mean SEPAL_${key}?`);
    if (/^["'][^"']*$|\sSEPAL_\w+=/.test(value))
      warn?.(
        `${where}: the value of ${key} has an open quote or a second setting in it, and is taken as it is.`,
      );
    env[key] = value;
  }
  return env;
}

/** Undoes what word processors and web pages do to pasted text. */
function tidy(line: string): string {
  return line
    .replaceAll("\u001A", "")
    .replace(/[\u200B\uFEFF]/g, "")
    .replace(/[\u00A0\u202F]/g, " ")
    .trim()
    .replace(/=\s*[“”„‘’](.*)[“”‘’](?=\s*(#|$))/, '="$1"');
}
