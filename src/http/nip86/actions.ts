import { z } from "zod";
import type { Pubkey, Sha256 } from "../../base/ids.ts";
import { formatBytes, formatCount, MiB } from "../../base/units.ts";
import { findRelatives } from "../../moderation/relatives.ts";
import { closeReports } from "../../moderation/report-queue.ts";
import { removeUploadsOf, takeDown } from "../../moderation/takedown.ts";
import {
  clearStatus,
  findAccount,
  quotaOf,
  type Status,
  setQuota,
  setStatus,
} from "../../policy/accounts.ts";
import { banRange, unbanHash, unbanRange } from "../../policy/bans.ts";
import { changeProfile } from "../../policy/profile.ts";
import { blobUrl } from "../common/tags.ts";
import { type Call, type Method, method } from "./call.ts";
import { hash, iconUrl, pubkey, quota, range, reason, text } from "./params.ts";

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

  banevent: method(
    { hash, reason },
    async (call, { hash, reason }) => void (await takeDownAndList(call, hash, reason)),
  ),
  takedown: method({ hash, reason }, (call, { hash, reason }) => takeDownAndList(call, hash, reason)),
  allowevent: method({ hash, reason }, async ({ act, say }, { hash, reason }) => {
    const { closed, lifted } = await act(hash, reason, async ({ tx }) => ({
      closed: await closeReports(tx, (await findRelatives(tx, hash)).hashes),
      lifted: await unbanHash(tx, hash),
    }));
    say(
      closed + lifted > 0
        ? `Closed ${formatCount(closed, "report")}, and lifted ${formatCount(lifted, "ban")}.`
        : `Nothing changed: ${hash} has no open report and no ban.`,
    );
  }),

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
    const account = await act(`${pubkey} to ${quota ?? "the default"}`, reason, async ({ tx }) => {
      await setQuota(tx, pubkey, quota);
      return findAccount(tx, pubkey);
    });
    const bytes = quotaOf(account, core.settings.quota);
    const limit = Number.isFinite(bytes)
      ? `${formatCount(bytes, "byte")} (${formatBytes(bytes)})`
      : "any amount";
    say(
      `${pubkey} may now own ${limit}${quota === null ? ", by default" : ""}, and owns ${formatBytes(account?.used ?? 0)}.`,
    );
    if (quota && quota < MiB) say("That is very little. A number with no unit counts bytes: write 5GB.");
  }),
};

async function giveStatus(
  { act, say }: Call,
  status: Status,
  pubkey: Pubkey,
  why: string | null,
  target: string = pubkey,
): Promise<void> {
  const before = await act(target, why, async ({ tx }) => {
    const account = await findAccount(tx, pubkey);
    await setStatus(tx, pubkey, status, why);
    return account;
  });
  const other =
    before?.status && before.status !== status ? `, and no longer ${STATUS_NAMES[before.status]}` : "";
  const owned = `It has ${formatCount(before?.files ?? 0, "upload")} here.`;
  say(
    `${pubkey} ${before?.status === status ? "was already" : "is now"} ${STATUS_NAMES[status]}${other}. ${owned}`,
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

/** Gives what was banned, the URLs under which caches may still hold it, and those of related blobs that stay. */
async function takeDownAndList(
  { act, base, say }: Call,
  hash: Sha256,
  why: string | null,
): Promise<{ banned: Sha256[]; purge: string[]; spared: string[] }> {
  const { banned, spared, ended } = await act(hash, why, (write) => takeDown(write, hash, why));
  say(
    ended > 0 || banned.some(({ type }) => type !== undefined)
      ? `Taken down: ended ${formatCount(ended, "upload")}, and banned ${formatCount(banned.length, "file")}.`
      : `This server has no blob ${hash}, so nothing was removed. The hash is now banned; if it is the wrong one, dismiss it.`,
  );
  const purge = banned.flatMap(({ sha256, type, names }) => [
    ...new Set(
      type === undefined ? [] : [null, ...names].map((name) => blobUrl(base, { sha256, type }, name)),
    ),
    `${base}/${sha256}`,
    `${base}/nip96/${sha256}`,
  ]);
  return {
    banned: banned.map(({ sha256 }) => sha256),
    purge,
    spared: spared.map((blob) => blobUrl(base, blob)),
  };
}
