import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { errorMessage, SetupError, unlessMissing } from "../base/errors.ts";
import { packageFile } from "../base/package.ts";
import { decodeText, UNREADABLE } from "../base/text.ts";

const optionalUrl = z.preprocess((value) => value || undefined, z.url({ protocol: /^https?$/ }).optional());

/** Standard keys only, since some apps fail on others. What the settings decide is not taken from the file. */
const nip96Shape = z.object({
  delegated_to_url: optionalUrl,
  tos_url: optionalUrl,
  plans: z
    .object({ free: z.object({ name: z.string().optional(), url: optionalUrl }).optional() })
    .optional(),
});

const contentPolicyShape = z.object({
  allowAdultContent: z.boolean().default(false),
  allowViolentContent: z.boolean().default(false),
});

/** Whatever else is there, such as NIP-05 names, is passed on. */
const nostrShape = z.looseObject({
  media: z.object({ contentPolicy: contentPolicyShape.prefault({}) }).prefault({}),
});

/** What the operator has written for the documents under /.well-known. */
export interface WellKnown {
  nip96: z.infer<typeof nip96Shape>;
  nostr: z.infer<typeof nostrShape>;
}

export async function loadWellKnown(dataDir: string): Promise<WellKnown> {
  return {
    nip96: await load(dataDir, "nostr/nip96.json", nip96Shape),
    nostr: await load(dataDir, "nostr.json", nostrShape),
  };
}

/** The data folder's file, or else the one that ships with Sepal. */
async function load<T>(dataDir: string, name: string, shape: z.ZodType<T>): Promise<T> {
  for (const path of [join(dataDir, ".well-known", name), packageFile(`.well-known/${name}`)]) {
    try {
      const bytes = await unlessMissing(readFile(path));
      const text = bytes && decodeText(bytes);
      if (text?.includes(UNREADABLE)) throw new Error("save it as UTF-8");
      if (text !== undefined) return shape.parse(JSON.parse(text));
    } catch (error) {
      const issue = error instanceof z.ZodError ? error.issues[0] : undefined;
      throw new SetupError(
        `${path} is not valid: ${issue ? `${issue.path.join(".")}: ${issue.message}` : errorMessage(error)}`,
      );
    }
  }
  return shape.parse({});
}
