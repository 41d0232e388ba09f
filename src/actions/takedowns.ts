import type { Sha256 } from "../base/ids.ts";
import type { Write } from "../db/write.ts";
import { hashForTakedown } from "../moderation/pictures/hashing.ts";
import { reportSimilar } from "../moderation/pictures/similar.ts";
import { readPlaylists } from "../moderation/playlists.ts";
import { findRelatives } from "../moderation/relatives.ts";
import { closeReports } from "../moderation/report-queue.ts";
import { liftTakedown, removeAndBan, type Takedown } from "../moderation/takedown.ts";
import { audit } from "../policy/audit.ts";
import { isHashBanned } from "../policy/bans.ts";
import type { Admin, DismissalResult, TakedownResult } from "../protocol/admin.ts";
import { type Actor, change } from "./actor.ts";
import { aftermathOf } from "./aftermath.ts";
import { check } from "./input.ts";

type Actions = Pick<Admin, "takeDown" | "dismiss" | "lift" | "dismissAndLift">;
type Done = Takedown & { isPartial: boolean };

/** Decisions on blobs. Each hash is a change of its own, with its own entry in the log. */
export function takedownActions(actor: Actor): Actions {
  const { catalogue } = actor.core;
  return {
    async takeDown(hash, why, exact) {
      const { hash: hashes, reason, exact: isExact = false } = check({ hash, reason: why, exact });
      const done: Done[] = [];
      for (const each of hashes) done.push(await takeDownOne(actor, each, reason, isExact));
      // The search comes last, so that it reports none of those that are going anyway. The background makes up for one that fails.
      const similar: Sha256[] = [];
      for (const each of hashes) similar.push(...(await reportSimilar(catalogue, each).catch(() => [])));
      return { ...sumUp(done, actor), similar: new Set(similar).size };
    },

    async dismiss(hash, why) {
      const { hash: hashes, reason } = check({ hash, reason: why });
      const result: DismissalResult = { closed: 0, takenDown: [] };
      for (const target of hashes) {
        const entry = { action: "dismissreports", target, reason };
        if (await isHashBanned(catalogue.db, target)) result.takenDown.push(target);
        else result.closed += await change(actor, entry, (write) => closeReportsOf(write, target));
      }
      return result;
    },

    // These two run alone, or an upload in flight could be reported as a near copy of what has just been lifted.
    async lift(hash, why) {
      const { hash: hashes, reason } = check({ hash, reason: why });
      let lifted = 0;
      for (const target of hashes) {
        const entry = { action: "unbanevent", target, reason, runsAlone: true };
        lifted += await change(actor, entry, (write) => liftTakedown(write, target));
      }
      return { lifted };
    },
    async dismissAndLift(hash, why) {
      const { hash: hashes, reason } = check({ hash, reason: why });
      for (const target of hashes) {
        await change(actor, { action: "allowevent", target, reason, runsAlone: true }, async (write) => {
          await closeReportsOf(write, target);
          await liftTakedown(write, target);
        });
      }
    },
  };
}

async function closeReportsOf({ tx }: Write, hash: Sha256): Promise<number> {
  return closeReports(tx, (await findRelatives(tx, hash)).hashes);
}

async function takeDownOne(
  actor: Actor,
  hash: Sha256,
  reason: string | null,
  isExact: boolean,
): Promise<Done> {
  if (!isExact) await hashForTakedown(actor.core, hash);
  const { playlists, isWhole } = await readPlaylists(actor.core, hash);
  const target = isExact ? `${hash} exactly` : hash;
  const done = await actor.core.catalogue.writeAlone(async (write) => {
    const done = await removeAndBan(write, hash, { reason, isExact, playlists });
    await audit(write.tx, { actor: actor.name, action: "takedown", target, reason, owners: done.owners });
    return done;
  });
  return { ...done, isPartial: !isWhole };
}

function sumUp(done: Done[], actor: Actor): Omit<TakedownResult, "similar"> {
  const ended = done.reduce((sum, each) => sum + each.ended, 0);
  const isNew = ended > 0 || done.some((each) => each.isNew);
  const wasHere = ended > 0 || done.some(({ withdrawn }) => withdrawn.length > 0);
  return {
    ...aftermathOf(done, actor),
    banned: [...new Set(done.flatMap((each) => each.hashes))],
    ended,
    outcome: !isNew ? "already" : wasHere ? "removed" : "unknown",
    bansLooks: done.some((each) => each.bansLooks),
  };
}
