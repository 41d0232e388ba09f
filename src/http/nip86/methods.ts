import { errorCode, Refusal } from "../../base/errors.ts";
import { unixTime } from "../../base/units.ts";
import { listUploads } from "../../blobs/read/list.ts";
import { listSimilar } from "../../moderation/pictures/similar.ts";
import { countReported, listReported } from "../../moderation/report-queue.ts";
import { listLapsed, listPurchases, readIncome } from "../../payments/books.ts";
import { listAccounts, listByStatus, quotaOf } from "../../policy/accounts.ts";
import { audited, listAuditLog } from "../../policy/audit.ts";
import { listHashBans, listRangeBans } from "../../policy/bans.ts";
import { readHistory, readTotals } from "../../policy/totals.ts";
import { readBackupStatus } from "../../upkeep/backup/status.ts";
import { fileTags, ownTags } from "../common/tags.ts";
import { ACTIONS } from "./actions.ts";
import { type Admin, type Call, type Method, method } from "./call.ts";
import * as param from "./params.ts";

const { page } = param;
const HISTORY_DAYS = 90;

const METHODS: Record<string, Method> = {
  supportedmethods: async () => Object.keys(METHODS).filter((name) => name !== "supportedmethods"),
  ...ACTIONS,

  listbannedpubkeys: method({ page }, ({ db }, { page }) => listByStatus(db, "banned", page)),
  listallowedpubkeys: method({ page }, ({ db }, { page }) => listByStatus(db, "allowed", page)),

  listeventsneedingmoderation: method({ page }, async ({ db, base }, { page }) => {
    const rows = [];
    for (const { blob, previews, ...rest } of await listReported(db, page)) {
      const similar = page.similar ? await listSimilar(db, blob.sha256) : undefined;
      rows.push({
        id: blob.sha256,
        reason: rest.reports
          .map(({ source, type, content }) => [source ?? type, content].filter(Boolean).join(": "))
          .join("; "),
        tags: fileTags({ blob, previews }, base),
        ...rest,
        ...(similar && {
          similar: similar.map((each) => ({ id: each.blob.sha256, tags: fileTags(each, base) })),
        }),
      });
    }
    return rows;
  }),
  countreports: ({ db }) => countReported(db),
  listbannedevents: method({ page }, ({ db }, { page }) => listHashBans(db, page)),

  listblockedips: method({ page }, ({ db }, { page }) => listRangeBans(db, page)),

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
  stats: async ({ core, db }) => {
    const { uploads, blobs, bytes } = await readTotals(core.catalogue);
    const backup = (await readBackupStatus(db, core.settings)) ?? null;
    return { uploads, blobs, bytes, backup, days: await readHistory(db, HISTORY_DAYS) };
  },
  income: ({ db }) => readIncome(db),
  listpurchases: method({ page }, ({ db }, { page }) => listPurchases(db, page)),
  listlapsedaccounts: method({ page }, async ({ core: { settings }, db }, { page }) =>
    (await listLapsed(db, settings.quota, page)).map(({ bought, ...account }) => ({
      ...account,
      quota: quotaOf({ ...account, bought }, settings.quota),
    })),
  ),
  listauditlog: method({ page }, ({ db }, { page }) => listAuditLog(db, page)),
};

/** SQLSTATEs of class 22 are about data, and a cursor is the only value that Postgres is left to parse. */
const BAD_DATA = /^22/;

export async function callMethod(admin: Admin, name: string, params: unknown[]): Promise<unknown> {
  const run = Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
  if (!run) throw new Refusal("malformed", "There is no such method. Call supportedmethods for a list.");
  const { catalogue } = admin.core;
  const act: Call["act"] = (target, reason, work) =>
    audited(catalogue, { actor: admin.actor, action: name, target, reason }, work);
  const say = admin.onOutcome ?? (() => {});
  return run({ ...admin, db: catalogue.db, act, say }, params).catch((error: unknown) => {
    throw BAD_DATA.test(errorCode(error) ?? "")
      ? new Refusal("malformed", "The cursor is not one from this list.")
      : error;
  });
}
