import { hide, hideUploadsOf, unhide, unhideUploadsOf } from "../moderation/hiding.ts";
import { readPlaylists } from "../moderation/playlists.ts";
import { audit } from "../policy/audit.ts";
import type { Admin, UnhidingResult } from "../protocol/admin.ts";
import { type Actor, change } from "./actor.ts";
import { aftermathOf, type Withdrawal } from "./aftermath.ts";
import { check } from "./input.ts";

type Actions = Pick<Admin, "hide" | "unhide" | "hideUploads" | "unhideUploads">;

/** The decision on a blob that can be undone. */
export function hidingActions(actor: Actor): Actions {
  const { core } = actor;
  const { catalogue, settings } = core;
  return {
    async hide(hash, why) {
      const { hash: hashes, reason } = check({ hash, reason: why });
      const done: Withdrawal[] = [];
      for (const target of hashes) {
        const { playlists, isWhole } = await readPlaylists(core, target);
        const entry = { action: "hideblob", target, reason, runsAlone: true };
        const hiding = await change(actor, entry, (write) => hide(write, target, reason, playlists));
        done.push({ ...hiding, isPartial: !isWhole });
      }
      return {
        ...aftermathOf(done, actor),
        hidden: done.reduce((sum, { withdrawn }) => sum + withdrawn.length, 0),
        missing: hashes.filter((_, index) => done[index]?.hashes.length === 0),
      };
    },

    async unhide(hash, why) {
      const { hash: hashes, reason } = check({ hash, reason: why });
      const done: UnhidingResult[] = [];
      for (const target of hashes) {
        const entry = { action: "unhideblob", target, reason, runsAlone: true };
        done.push(await change(actor, entry, (write) => unhide(write, target)));
      }
      return sumUp(done);
    },

    // These two take many writes, and can be run again if they are interrupted.
    async hideUploads(key, why) {
      const { pubkey, reason } = check({ pubkey: key, reason: why });
      await audit(catalogue.db, { actor: actor.name, action: "hidepubkey", target: pubkey, reason });
      return {
        ...(await hideUploadsOf(catalogue, pubkey, reason)),
        isPurged: settings.purgeUrl !== undefined,
      };
    },
    async unhideUploads(key, why) {
      const { pubkey, reason } = check({ pubkey: key, reason: why });
      await audit(catalogue.db, { actor: actor.name, action: "unhidepubkey", target: pubkey, reason });
      return sumUp(await unhideUploadsOf(catalogue, pubkey));
    },
  };
}

function sumUp(done: UnhidingResult[]): UnhidingResult {
  const sum = (name: "served" | "deleted"): number => done.reduce((total, each) => total + each[name], 0);
  return {
    wasHidden: done.some(({ wasHidden }) => wasHidden),
    served: sum("served"),
    deleted: sum("deleted"),
  };
}
