import { z } from "zod";
import type { Pubkey } from "../../base/ids.ts";
import { formatBytes, formatCount, KiB, MiB } from "../../base/units.ts";
import { removeUploadsOf } from "../../moderation/takedown.ts";
import {
  clearStatus,
  quotaOf,
  readAccount,
  type Status,
  setQuota,
  setStatus,
} from "../../policy/accounts.ts";
import { banRange, unbanRange } from "../../policy/bans.ts";
import { changeProfile } from "../../policy/profile.ts";
import { BLOB_ACTIONS } from "./blob-actions.ts";
import { type Call, type Method, method } from "./call.ts";
import { iconUrl, pubkey, quota, range, reason, text } from "./params.ts";

const STATUS_NAMES = { banned: "banned", allowed: "on the allow list" };

/** The methods that change something. */
export const ACTIONS: Record<string, Method> = {
  banpubkey: method(
    { pubkey, reason, removeUploads: z.boolean().optional() },
    async (call, { pubkey, reason, removeUploads }) => {
      await giveStatus(
        call,
        "banned",
        pubkey,
        reason,
        removeUploads ? `${pubkey} and their uploads` : pubkey,
      );
      if (removeUploads)
        call.say(`Removed ${formatCount(await removeUploadsOf(call.core.catalogue, pubkey), "upload")}.`);
    },
  ),
  unbanpubkey: takeStatus("banned"),
  allowpubkey: method({ pubkey, reason }, async (call, { pubkey, reason }) => {
    await giveStatus(call, "allowed", pubkey, reason);
    const { uploads } = call.core.settings;
    if (uploads !== "allowed" && uploads !== "follows")
      call.say(`The list has no effect while SEPAL_UPLOADS is ${uploads}.`);
  }),
  unallowpubkey: takeStatus("allowed"),

  ...BLOB_ACTIONS,

  blockip: method({ range, reason }, async ({ act, say }, { range, reason }) => {
    await act(range, reason, ({ tx }) => banRange(tx, range, reason));
    say(`${range} is now blocked.`);
  }),
  unblockip: method({ range, reason }, async ({ act, say }, { range, reason }) => {
    const wasBanned = await act(range, reason, ({ tx }) => unbanRange(tx, range));
    say(wasBanned ? `${range} is no longer blocked.` : `Nothing changed: ${range} was not blocked.`);
  }),

  changerelayname: changeOfProfile("name", text),
  changerelaydescription: changeOfProfile("description", text),
  changerelayicon: changeOfProfile("icon", iconUrl),

  setquota: method({ pubkey, quota, reason }, async ({ act, core, say }, { pubkey, quota, reason }) => {
    const account = await act(
      `${pubkey} to ${quota === null ? "the default" : describeLimit(quota)}`,
      reason,
      async ({ tx }) => {
        await setQuota(tx, pubkey, quota);
        return readAccount(tx, pubkey);
      },
    );
    const limit = describeLimit(quotaOf(account, core.settings.quota));
    say(
      `${pubkey} may now own ${limit}${quota === null ? ", by default" : ""}, and owns ${formatBytes(account.used)}.`,
    );
    if (quota && quota < MiB) say("That is very little. A number with no unit counts bytes: write 5GB.");
  }),
};

function describeLimit(bytes: number): string {
  if (!Number.isFinite(bytes)) return "any amount";
  return bytes < KiB ? formatBytes(bytes) : `${formatCount(bytes, "byte")} (${formatBytes(bytes)})`;
}

async function giveStatus(
  { act, say }: Call,
  status: Status,
  pubkey: Pubkey,
  why: string | null,
  target: string = pubkey,
): Promise<void> {
  const before = await act(target, why, async ({ tx }) => {
    const account = await readAccount(tx, pubkey);
    await setStatus(tx, pubkey, status, why);
    return account;
  });
  const other =
    before.status && before.status !== status ? `, and no longer ${STATUS_NAMES[before.status]}` : "";
  const owned = `It has ${formatCount(before.files, "upload")} here.`;
  say(
    `${pubkey} ${before.status === status ? "was already" : "is now"} ${STATUS_NAMES[status]}${other}. ${owned}`,
  );
}

function takeStatus(status: Status): Method {
  return method({ pubkey, reason }, async ({ act, say }, { pubkey, reason }) => {
    const hadIt = await act(pubkey, reason, ({ tx }) => clearStatus(tx, pubkey, status));
    say(
      hadIt
        ? `${pubkey} is no longer ${STATUS_NAMES[status]}.`
        : `Nothing changed: ${pubkey} was not ${STATUS_NAMES[status]}.`,
    );
  });
}

function changeOfProfile(field: "name" | "description" | "icon", value: z.ZodType<string>): Method {
  return method({ [field]: value }, async ({ act, say }, { [field]: typed = "" }) => {
    await act(typed, null, ({ tx }) => changeProfile(tx, { [field]: typed }));
    say(`The server's ${field} is now "${typed}".`);
  });
}
