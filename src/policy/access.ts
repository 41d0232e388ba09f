import { Refusal } from "../base/errors.ts";
import type { Settings } from "../settings/schema.ts";
import type { Uploader } from "./uploader.ts";
import type { UploaderRecord } from "./uploader-record.ts";

// Who may upload, and which files nobody may.

/** Whether an upload with no token should be asked for one. */
export function needsToken({ uploads }: Settings): boolean {
  return uploads !== "anonymous" && uploads !== "off";
}

export function requireOpen({ uploads }: Settings): void {
  if (uploads === "off") throw new Refusal("not-allowed", "This server takes no uploads.");
}

export function personRefusal(
  { uploads, admins }: Settings,
  { pubkey, isOperator }: Uploader,
  record: UploaderRecord,
): Refusal | undefined {
  const isFollowed = uploads === "follows" && record.followedBy.some((admin) => admins.includes(admin));
  const isListed = record.status === "allowed" || admins.includes(pubkey) || isFollowed;
  const isWelcome = isOperator || isListed || (uploads !== "allowed" && uploads !== "follows");
  const unwelcome = `Only people whom the operator ${uploads === "follows" ? "follows" : "has allowed"} may upload to this server.`;
  return banRefusal(record) ?? (isWelcome ? undefined : new Refusal("not-allowed", unwelcome));
}

export function banRefusal({ status, addressIsBanned }: UploaderRecord): Refusal | undefined {
  if (status === "banned") return new Refusal("banned", "This key is banned from this server.");
  return addressIsBanned
    ? new Refusal("banned", "This network address is banned from this server.")
    : undefined;
}

/** A hidden blob may still be repaired and get its previews, which is no upload. */
export function hashRefusal(
  { bannedHashes, hiddenHashes }: UploaderRecord,
  isUpload = true,
): Refusal | undefined {
  if (bannedHashes.length > 0) return new Refusal("banned", "This file has been banned from this server.");
  return isUpload && hiddenHashes.length > 0 ? refuseWithheld() : undefined;
}

export function refuseWithheld(): Refusal {
  return new Refusal("banned", "This server withholds this file.");
}
