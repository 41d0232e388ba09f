import { Refusal } from "../base/errors.ts";
import { ANONYMOUS } from "../base/ids.ts";
import { audit } from "../policy/audit.ts";
import type { Admin } from "../protocol/admin.ts";
import { countKept, erase } from "../upkeep/personal-data/erase.ts";
import { exportTo } from "../upkeep/personal-data/export.ts";
import { findSubject, readRecord } from "../upkeep/personal-data/record.ts";
import type { Actor } from "./actor.ts";
import { check } from "./input.ts";

/** What a person may ask for, and what an authority may. */
export function personalDataActions({
  core,
  name: actor,
}: Actor): Pick<Admin, "readRecord" | "export" | "erase"> {
  const { catalogue } = core;
  const { db } = catalogue;
  return {
    readRecord: async (typed) =>
      readRecord(catalogue, await findSubject(db, check({ subject: typed }).subject)),

    async export(typed, path, onProgress = () => {}) {
      const { subject: named, folder } = check({ subject: typed, folder: path });
      const subject = await findSubject(db, named);
      const [action, target] =
        "pubkey" in subject ? ["exportpubkey", subject.pubkey] : ["exportblob", subject.sha256];
      await audit(db, { actor, action, target, reason: null });
      return exportTo(core, subject, folder, onProgress);
    },

    async erase(key, why) {
      const { pubkey, reason } = check({ pubkey: key, reason: why });
      if (pubkey === ANONYMOUS)
        throw new Refusal("malformed", "That key stands for all unsigned uploads, and is no person's.");
      await audit(db, { actor, action: "erasepubkey", target: pubkey, reason });
      const kept = await countKept(db, pubkey);
      return { pubkey, removed: await erase(catalogue, pubkey), kept };
    },
  };
}
