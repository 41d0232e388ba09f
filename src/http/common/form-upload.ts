import { createHash } from "node:crypto";
import { z } from "zod";
import { checkingSize } from "../../base/bounded-body.ts";
import { Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { parseInput } from "../../base/input.ts";
import { fromUnixTime, unixTime } from "../../base/units.ts";
import type { UploadResult } from "../../blobs/write/result.ts";
import type { Upload, UploadOptions } from "../../blobs/write/upload.ts";
import type { Core } from "../../core.ts";
import { specificType } from "../../media/type.ts";
import { checkUploadPayload, type HttpToken } from "../../nostr/http-token.ts";
import { needsToken } from "../../policy/access.ts";
import { requestBody } from "./body.ts";
import { type Context, header, requesterOf, wholeNumber, withoutBlanks } from "./context.ts";
import { requireHttpToken } from "./http-token.ts";
import { keepsLocation } from "./location.ts";
import { type Fields, type FilePart, MAX_FORM_OVERHEAD, readForm } from "./multipart.ts";

export const MAX_NAME_LENGTH = 255;

/** Takes in the file of a multipart form. NIP-96 and nostr-media-spec differ only in what they answer. */
export async function uploadForm(
  core: Core,
  c: Context,
  mayDelay = false,
): Promise<UploadResult & { sent: Sha256 }> {
  const { admission, ingest, settings } = core;
  let admitted: { token: HttpToken | undefined; upload: Upload } | undefined;

  async function admit(authorization: string | undefined): Promise<NonNullable<typeof admitted>> {
    const token =
      needsToken(settings) || authorization ? await requireHttpToken(c, core, authorization) : undefined;
    const size = Math.max(0, Number(header(c, "content-length") ?? 0) - MAX_FORM_OVERHEAD);
    return { token, upload: await ingest.begin(requesterOf(c, settings, token), { size, mayShrink: true }) };
  }

  const bodyHash = createHash("sha256");
  const body = checkingSize(requestBody(c.env), (size, chunk) => {
    admission.rules.checkAnnounced({ size: size - MAX_FORM_OVERHEAD, isPartial: true });
    if (!admitted || admitted.token?.payload) bodyHash.update(chunk);
  });

  try {
    // A plain HTML form cannot set a header, so its token comes as a field ahead of the file.
    if (header(c, "authorization")) admitted = await admit(header(c, "authorization"));
    const { fields, file: received } = await readForm(
      body,
      header(c, "content-type"),
      async (part, earlier) => {
        admitted ??= await admit(earlier.authorization?.trim().replace(/^(?!Nostr\s)(?=.)/i, "Nostr "));
        admission.rules.checkAnnounced({ size: Number(earlier.size) || 0, type: earlier.content_type });
        core.media.expect(part.type);
        return { ...admitted, part, file: await admitted.upload.receive(part.bytes) };
      },
    );
    const { token, upload, part, file } = received;
    if (file.size === 0 && !part.name) throw new Refusal("malformed", "The form has no file.");
    if (token) checkUploadPayload(token, { file: file.sha256, body: bodyHash.digest("hex") });
    const options = { ...parseOptions(fields, part), mayDelay, keepLocation: keepsLocation(c) };
    return { ...(await upload.publish(file, options)), sent: file.sha256 };
  } finally {
    await admitted?.upload[Symbol.asyncDispose]();
  }
}

const expiryShape = z.object({
  expiration: wholeNumber
    .refine((time) => time === 0 || time > unixTime(), "must be a Unix time in the future")
    .optional(),
});

function parseOptions(form: Fields, part: FilePart): UploadOptions {
  const fields = withoutBlanks(form);
  const { expiration } = parseInput(expiryShape, fields, "The form");
  return {
    // The parser calls a part that has no label text/plain.
    type: (part.type === "text/plain" ? undefined : specificType(part.type)) ?? fields.content_type,
    optimise: fields.no_transform?.trim().toLowerCase() === "true" ? undefined : "if-media",
    purpose: (["avatar", "banner"] as const).find((purpose) => purpose === fields.media_type),
    mayBeHls: true,
    details: {
      name: part.name?.slice(0, MAX_NAME_LENGTH),
      alt: fields.alt,
      caption: fields.caption,
      contentWarning: fields["content-warning"],
      expiresAt: expiration ? fromUnixTime(expiration) : undefined,
    },
  };
}
