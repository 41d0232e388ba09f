import type { z } from "zod";
import { errorCode, Refusal } from "../base/errors.ts";
import { unixTime } from "../base/units.ts";
import type { DescribedBlob } from "../blobs/blob.ts";
import { listUploads } from "../blobs/read/list.ts";
import { listHidden, passPath } from "../moderation/hidden-list.ts";
import { listSimilar } from "../moderation/pictures/similar.ts";
import { countReported, listReported } from "../moderation/report-queue.ts";
import { listLapsed, listPurchases, readIncome } from "../payments/books.ts";
import { listUncredited } from "../payments/uncredited.ts";
import { describeAccount, listAccounts, listByStatus } from "../policy/accounts.ts";
import { listAuditLog } from "../policy/audit.ts";
import { listHashBans, listRangeBans } from "../policy/bans.ts";
import { readSecret } from "../policy/profile.ts";
import { readHistory, readTotals } from "../policy/totals.ts";
import type { Admin, PageRequest, Report, ReportRow, ShownBlob } from "../protocol/admin.ts";
import { readBackupStatus } from "../upkeep/backup/status.ts";
import type { Actor } from "./actor.ts";
import { fileTags, ownTags } from "./describe.ts";
import { check, type INPUTS } from "./input.ts";

const HISTORY_DAYS = 90;
/** SQLSTATEs of class 22 are about data, and a cursor is the only value that Postgres is left to parse. */
const BAD_DATA = /^22/;

type Actions = Pick<Admin, Extract<keyof Admin, `list${string}`> | "countReports" | "stats" | "income">;

/** What an admin can look at. */
export function listActions(actor: Actor): Actions {
  const { core } = actor;
  const { catalogue, settings } = core;
  const { db } = catalogue;
  return {
    listReports: paged(async (page) => {
      const rows: ReportRow[] = [];
      const show = await viewOf(actor);
      for (const { blob, previews, isHidden, ...rest } of await listReported(db, page)) {
        rows.push({
          ...show({ blob, previews, isHidden }),
          ...rest,
          reason: inOneLine(rest.reports),
          owners: rest.uploads.map(({ pubkey }) => pubkey),
          similar: page.similar ? (await listSimilar(db, blob.sha256)).map(show) : undefined,
        });
      }
      return rows;
    }),
    countReports: () => countReported(db),
    listUploads: paged(async (page) => {
      const show = await viewOf(actor);
      return (await listUploads(core, page)).map((upload) => {
        const { pubkey, ownership, isReported, cursor } = upload;
        const shown = show(upload);
        const said = { tags: [...shown.tags, ...ownTags(upload)], caption: ownership.caption };
        return { ...shown, ...said, pubkey, uploaded: unixTime(ownership.uploadedAt), isReported, cursor };
      });
    }),
    listHidden: paged(async (page) => {
      const show = await viewOf(actor);
      return (await listHidden(db, page)).map(({ blob, previews, isHidden, ...rest }) => ({
        ...show({ blob, previews, isHidden }),
        ...rest,
      }));
    }),
    listAccounts: paged(async (page) =>
      (await listAccounts(db, page)).map((row) => ({ ...row, ...describeAccount(row, settings.quota) })),
    ),
    listAllowed: paged((page) => listByStatus(db, "allowed", page)),
    listBanned: paged((page) => listByStatus(db, "banned", page)),
    listBlocked: paged((page) => listRangeBans(db, page)),
    listTakedowns: paged((page) => listHashBans(db, page)),
    listLog: paged((page) => listAuditLog(db, page)),
    async stats() {
      const { uploads, blobs, bytes } = await readTotals(catalogue);
      const backup = (await readBackupStatus(db, settings)) ?? null;
      return { uploads, blobs, bytes, backup, days: await readHistory(db, HISTORY_DAYS) };
    },

    income: () => readIncome(db),
    listPurchases: paged((page) => listPurchases(db, page)),
    listUncredited: paged((page) => listUncredited(db, page)),
    listLapsed: paged((page) => listLapsed(db, settings.quota, page)),
  };
}

function paged<Row>(
  list: (page: z.output<typeof INPUTS.page>) => Promise<Row[]>,
): (page?: PageRequest) => Promise<Row[]> {
  return async (page) => {
    try {
      return await list(check({ page }).page);
    } catch (error) {
      if (!BAD_DATA.test(errorCode(error) ?? "")) throw error;
      throw new Refusal("malformed", "The cursor is not one from this list.");
    }
  };
}

/** Gives a function that describes blobs for an admin, who gets links that work for hidden ones too. */
async function viewOf({
  core,
  base,
  ownUrl = base,
}: Actor): Promise<(described: DescribedBlob) => ShownBlob> {
  const secret = await readSecret(core.catalogue.db);
  return ({ isHidden = false, ...described }) => {
    const id = described.blob.sha256;
    return { id, isHidden, tags: fileTags(described, isHidden ? ownUrl + passPath(secret, id) : base) };
  };
}

function inOneLine(reports: Report[]): string {
  return reports
    .map(({ source, type, content }) => [source, type, content].filter(Boolean).join(": "))
    .join("; ");
}
