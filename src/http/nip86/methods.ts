import { z } from "zod";
import { errorCode, Refusal } from "../../base/errors.ts";
import type { Sha256 } from "../../base/ids.ts";
import { unixTime } from "../../base/units.ts";
import { listUploads } from "../../blobs/read/list.ts";
import type { Core } from "../../core.ts";
import type { Write } from "../../db/catalogue.ts";
import type { Queries } from "../../db/connection.ts";
import { findRelatives } from "../../moderation/relatives.ts";
import { closeReports, listReported } from "../../moderation/report-queue.ts";
import { removeUploadsOf, takeDown } from "../../moderation/takedown.ts";
import {
  clearStatus,
  listAccounts,
  listByStatus,
  quotaOf,
  setQuota,
  setStatus,
} from "../../policy/accounts.ts";
import { audited, listAuditLog } from "../../policy/audit.ts";
import { banRange, listHashBans, listRangeBans, unbanHash, unbanRange } from "../../policy/bans.ts";
import { changeProfile } from "../../policy/profile.ts";
import { readHistory, readTotals } from "../../policy/totals.ts";
import { parseInput } from "../common/context.ts";
import { blobUrl, fileTags, ownTags } from "../common/tags.ts";
import * as param from "./params.ts";

/** An admin at work, over NIP-86 or on the command line. */
export interface Admin {
  core: Core;
  /** Who, for the audit log. */
  actor: string;
  /** The base of blob URLs. */
  base: string;
}

interface Call extends Admin {
  db: Queries;
  /** Makes a change and records it under the method's name. */
  act<T>(target: string, reason: string | null, work: (write: Write) => Promise<T>): Promise<T>;
}

type Method = (call: Call, params: unknown[]) => Promise<unknown>;

/** A method whose parameters come in the order of `shape`. One that gives nothing answers `true`, as NIP-86 has it. */
function method<Shape extends z.ZodRawShape>(
  shape: Shape,
  run: (call: Call, args: z.output<z.ZodObject<Shape>>) => Promise<unknown>,
): Method {
  return async (call, params) => {
    const named = Object.fromEntries(
      Object.keys(shape).map((name, index) => [name, params[index] ?? undefined]),
    );
    return (await run(call, parseInput(z.object(shape), named, "The call"))) ?? true;
  };
}

const { hash, page, pubkey, range, reason } = param;
const HISTORY_DAYS = 90;

const METHODS: Record<string, Method> = {
  supportedmethods: async () => Object.keys(METHODS).filter((name) => name !== "supportedmethods"),

  banpubkey: method(
    { pubkey, reason, removeUploads: z.boolean().optional() },
    async ({ act, core }, { pubkey, reason, removeUploads }) => {
      await act(removeUploads ? `${pubkey} and their uploads` : pubkey, reason, ({ tx }) =>
        setStatus(tx, pubkey, "banned", reason),
      );
      if (removeUploads) await removeUploadsOf(core.catalogue, pubkey);
    },
  ),
  unbanpubkey: method({ pubkey, reason }, ({ act }, { pubkey, reason }) =>
    act(pubkey, reason, ({ tx }) => clearStatus(tx, pubkey, "banned")),
  ),
  listbannedpubkeys: method({ page }, ({ db }, { page }) => listByStatus(db, "banned", page)),
  allowpubkey: method({ pubkey, reason }, ({ act }, { pubkey, reason }) =>
    act(pubkey, reason, ({ tx }) => setStatus(tx, pubkey, "allowed", reason)),
  ),
  unallowpubkey: method({ pubkey, reason }, ({ act }, { pubkey, reason }) =>
    act(pubkey, reason, ({ tx }) => clearStatus(tx, pubkey, "allowed")),
  ),
  listallowedpubkeys: method({ page }, ({ db }, { page }) => listByStatus(db, "allowed", page)),

  listeventsneedingmoderation: method({ page }, async ({ db, base }, { page }) =>
    (await listReported(db, page)).map(({ blob, previews, ...rest }) => ({
      id: blob.sha256,
      reason: rest.reports.map(({ type, content }) => [type, content].filter(Boolean).join(": ")).join("; "),
      tags: fileTags({ blob, previews }, base),
      ...rest,
    })),
  ),
  banevent: method(
    { hash, reason },
    async (call, { hash, reason }) => void (await takeDownAndList(call, hash, reason)),
  ),
  takedown: method({ hash, reason }, (call, { hash, reason }) => takeDownAndList(call, hash, reason)),
  allowevent: method({ hash, reason }, ({ act }, { hash, reason }) =>
    act(hash, reason, async ({ tx }) => {
      await closeReports(tx, (await findRelatives(tx, hash)).hashes);
      await unbanHash(tx, hash);
    }),
  ),
  listbannedevents: method({ page }, ({ db }, { page }) => listHashBans(db, page)),

  blockip: method({ range, reason }, ({ act }, { range, reason }) =>
    act(range, reason, ({ tx }) => banRange(tx, range, reason)),
  ),
  unblockip: method({ range, reason }, ({ act }, { range, reason }) =>
    act(range, reason, ({ tx }) => unbanRange(tx, range)),
  ),
  listblockedips: method({ page }, ({ db }, { page }) => listRangeBans(db, page)),

  changerelayname: method({ name: param.text }, ({ act }, change) =>
    act(change.name, null, ({ tx }) => changeProfile(tx, change)),
  ),
  changerelaydescription: method({ description: param.text }, ({ act }, change) =>
    act(change.description, null, ({ tx }) => changeProfile(tx, change)),
  ),
  changerelayicon: method({ icon: param.iconUrl }, ({ act }, change) =>
    act(change.icon, null, ({ tx }) => changeProfile(tx, change)),
  ),

  listblobs: method({ page }, async ({ core, base }, { page }) =>
    (await listUploads(core, page)).map((upload) => ({
      id: upload.blob.sha256,
      pubkey: upload.pubkey,
      uploaded: unixTime(upload.ownership.uploadedAt),
      tags: [...fileTags(upload, base), ...ownTags(upload)],
      isReported: upload.isReported,
      cursor: upload.cursor,
    })),
  ),
  listaccounts: method({ page }, async ({ core, db }, { page }) =>
    (await listAccounts(db, page)).map((account) => {
      const quota = quotaOf(account, core.settings.quota);
      return {
        ...account,
        quota: Number.isFinite(quota) ? quota : null,
        hasOwnQuota: account.quota !== null,
      };
    }),
  ),
  setquota: method({ pubkey, quota: param.quota, reason }, ({ act }, { pubkey, quota, reason }) =>
    act(`${pubkey} to ${quota ?? "the default"}`, reason, ({ tx }) => setQuota(tx, pubkey, quota)),
  ),
  stats: async ({ db }) => {
    const { uploads, blobs, bytes } = await readTotals(db);
    return { uploads, blobs, bytes, days: await readHistory(db, HISTORY_DAYS) };
  },
  listauditlog: method({ page }, ({ db }, { page }) => listAuditLog(db, page)),
};

/** Gives what was banned, the URLs under which caches may still hold it, and those of related blobs that stay. */
async function takeDownAndList(
  { act, base }: Call,
  hash: Sha256,
  why: string | null,
): Promise<{ banned: Sha256[]; purge: string[]; spared: string[] }> {
  const { banned, spared } = await act(hash, why, (write) => takeDown(write, hash, why));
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

/** SQLSTATEs of class 22 are about data, and a cursor is the only value that Postgres is left to parse. */
const BAD_DATA = /^22/;

export async function callMethod(admin: Admin, name: string, params: unknown[]): Promise<unknown> {
  const run = Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
  if (!run) throw new Refusal("malformed", "There is no such method. Call supportedmethods for a list.");
  const { catalogue } = admin.core;
  const act: Call["act"] = (target, reason, work) =>
    audited(catalogue, { actor: admin.actor, action: name, target, reason }, work);
  return run({ ...admin, db: catalogue.db, act }, params).catch((error: unknown) => {
    throw BAD_DATA.test(errorCode(error) ?? "")
      ? new Refusal("malformed", "The cursor is not one from this list.")
      : error;
  });
}
