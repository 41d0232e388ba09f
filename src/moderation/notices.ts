import { createHmac } from "node:crypto";
import { sql } from "drizzle-orm";
import { type Address, subscriberOf } from "../base/address.ts";
import { Refusal } from "../base/errors.ts";
import { asUuid, hashBytes } from "../base/hash.ts";
import { findSha256, type Pubkey, type Sha256 } from "../base/ids.ts";
import { withoutNul } from "../base/text.ts";
import { isServed } from "../blobs/blob.ts";
import type { Queries } from "../db/connection.ts";
import { readSecret } from "../policy/profile.ts";
import { type Filing, MAX_BLOBS } from "./reports.ts";

// A notice is a report from someone who needs no key. It is known by the secret id in its sender's link.

/** NIP-56's words, and one more. */
export const NOTICE_TYPES = [
  "copyright",
  "illegal",
  "nudity",
  "impersonation",
  "malware",
  "spam",
  "profanity",
  "other",
] as const;

const MAX_LENGTHS = { url: 20_000, type: 20, reason: 5000, name: 200, contact: 200 };

export type NoticeForm = Record<keyof typeof MAX_LENGTHS, string>;

export type NoticeOutcome = "waiting" | "hidden" | "removed" | "deleted" | "kept";

export function noticeFormOf(fields: URLSearchParams): NoticeForm {
  const entry = (name: string): string[] => [
    name,
    withoutNul(fields.get(name) ?? "")
      .replaceAll("\r\n", "\n")
      .trim(),
  ];
  return Object.fromEntries(Object.keys(MAX_LENGTHS).map(entry));
}

/** The same form from the same address gets the same id, so sending it twice files it once. */
export async function noticeFiling(
  db: Queries,
  form: NoticeForm,
  from: Address | undefined,
): Promise<[id: string, filing: Filing]> {
  const { url, reason, name, contact } = form;
  for (const [field, most] of Object.entries(MAX_LENGTHS)) {
    const { length } = form[field as keyof NoticeForm];
    if (length > most) refuse(`The ${field} has ${length} characters, and the limit is ${most}.`);
  }
  const hashes = hashesIn(url);
  const type = NOTICE_TYPES.find((each) => each === form.type.toLowerCase());
  if (!type) refuse(`Choose what is wrong. The type must be one of ${NOTICE_TYPES.join(", ")}.`);
  if (!reason) refuse("Give your reason.");

  const json = JSON.stringify(form);
  const salted = createHmac("sha256", await readSecret(db)).update(
    `notice ${from && subscriberOf(from)} ${json}`,
  );
  const id = asUuid(salted.digest("hex"));
  const named = hashes.map((sha256) => ({ sha256, type }));
  const gist = [name, contact, reason].filter(Boolean).join(", ");
  return [id, { id: reporterOf(id), reporter: reporterOf(id), named, content: reason, json, gist }];
}

/** What has come of each file that a notice names. There is nothing once it is no longer on record. */
export function readOutcomes(
  db: Queries,
  id: string,
): Promise<{ sha256: Sha256; reportedAt: string; outcome: NoticeOutcome }[]> {
  return db.execute(sql`
    select sha256, reported_at::text as "reportedAt", case
      when exists (select from sepal.hash_bans where sha256 = r.sha256) then 'removed'
      when exists (select from sepal.hidden_blobs where sha256 = r.sha256) then 'hidden'
      when not exists (select from sepal.blobs where sha256 = r.sha256 and ${isServed}) then 'deleted'
      when is_open then 'waiting' else 'kept' end as outcome
    from sepal.reports r where reporter = ${reporterOf(id)} and source = 'notice' order by sha256`);
}

/** Only a hash of the id is stored. */
function reporterOf(id: string): Pubkey {
  return hashBytes(`notice ${id}`) as string as Pubkey;
}

/** People paste lists with numbers and commas, and links through an app's image proxy, which has the file's in its query. */
function hashesIn(text: string): Sha256[] {
  const hashes = text.split(/\s+|[,;](?=https?:)/i).flatMap((word) => {
    const found = findSha256(word) ?? findSha256(word.replace(/%[0-9a-f]{2}|[?#]/gi, " "));
    if (!found && /https?:/i.test(word))
      refuse(
        `${word.slice(0, 100)} is not a file's link. Copy the address of the picture or video itself, which has 64 letters and digits in a row.`,
      );
    return found ?? [];
  });
  const distinct = [...new Set(hashes)];
  if (distinct.length === 0) refuse("Give the link of the file.");
  if (distinct.length > MAX_BLOBS)
    refuse(`A notice may name ${MAX_BLOBS} files. Send the others in a second one.`);
  return distinct;
}

function refuse(message: string): never {
  throw new Refusal("malformed", message);
}
