import { SetupError } from "../../../base/errors.ts";
import { findSha256 } from "../../../base/ids.ts";
import { formatCount } from "../../../base/units.ts";
import type { Aftermath } from "../../../protocol/admin.ts";
import { print, printNotice as say } from "../../terminal.ts";
import { removeBytes, withAdmin } from "../local.ts";

// The subcommands that decide on a blob.

/** What commander gives after a command's one argument. */
export type Rest<Options = unknown> = [reason: string | undefined, options: Options & { json?: boolean }];

const PURGED = "The server will tell the CDN to drop its copies.";

export async function hide(
  first: string | undefined,
  ...[second, { pubkey, json }]: Rest<{ pubkey?: string }>
): Promise<unknown> {
  const [target, reason] = targetAndReason(first, second, pubkey);
  if (pubkey) return hideUploads(pubkey, reason);
  const result = await withAdmin((admin) => admin.hide(target, reason));
  const hash = findSha256(target);
  if (result.missing.length > 0) throw new SetupError(`Nothing changed: this server has no blob ${hash}.`);
  if (result.hidden === 0)
    say(`${hash} was hidden already, or had just been deleted. It is kept until you unhide it.`);
  else
    say(
      `Hid ${formatCount(result.hidden, "file")}, counting thumbnails and other sizes. To undo it: sepal admin unhide ${hash}`,
    );
  sayAftermath(result, "hide", json);
  return result;
}

async function hideUploads(pubkey: string, reason: string | undefined): Promise<unknown> {
  const result = await withAdmin((admin) => admin.hideUploads(pubkey, reason));
  say(`Hid ${formatCount(result.hidden, "upload")}. The key can upload more until you ban it.`);
  if (result.shared > 0) say(`Still served, since others have uploaded them too: ${result.shared}.`);
  if (result.hidden > 0) say(result.isPurged ? PURGED : "A CDN keeps its copies until you purge them.");
  return result;
}

export function unhide(
  first: string | undefined,
  ...[second, { pubkey }]: Rest<{ pubkey?: string }>
): Promise<unknown> {
  const [target, reason] = targetAndReason(first, second, pubkey);
  return withAdmin(async (admin, core) => {
    const result = await admin[pubkey ? "unhideUploads" : "unhide"](target, reason);
    const { wasHidden, served, deleted } = result;
    const nothing = pubkey ? "nothing has been hidden by that key" : `${findSha256(target)} is not hidden`;
    say(wasHidden ? `Unhid ${formatCount(served, "file")}.` : `Nothing changed: ${nothing}.`);
    if (deleted === 0) return result;
    say(`Removed ${formatCount(deleted, "file")} that had been deleted or had expired while hidden.`);
    await removeBytes(core);
    return result;
  });
}

/** With --pubkey, the first argument is the reason. */
function targetAndReason(
  first?: string,
  second?: string,
  pubkey?: string,
): [target: string, reason?: string] {
  if (pubkey === undefined && first !== undefined) return [first, second];
  if (pubkey && second === undefined && !(first && /^\S+$/.test(first) && findSha256(first)))
    return [pubkey, first];
  throw new SetupError(
    "Give either a hash or a URL, or --pubkey. Put quotes round a reason of several words.",
  );
}

export function takeDown(
  typed: string,
  ...[reason, { exact, json }]: Rest<{ exact?: boolean }>
): Promise<unknown> {
  return withAdmin(async (admin, core) => {
    const result = await admin.takeDown(typed, reason, exact);
    const { outcome, ended, banned, similar } = result;
    const outcomes = {
      removed: `Taken down: ended ${formatCount(ended, "upload")}, and banned ${formatCount(banned.length, "file")}.`,
      already: `${findSha256(typed)} was taken down already.`,
      unknown: `This server has no blob ${findSha256(typed)}, so nothing was removed. The hash is now banned; if it is the wrong one, lift the ban.`,
    };
    say(outcomes[outcome]);
    if (outcome === "removed")
      say("This is final: the files are destroyed, and leave the backup at its next run.");
    if (result.bansLooks) say("Pictures that look like it are refused too.");
    if (exact) say("Pictures that only look like it are allowed.");
    if (similar > 0)
      say(`The report queue now has ${formatCount(similar, "stored picture")} like it, still being served.`);
    sayAftermath(result, "take down", json);
    await removeBytes(core);
    return result;
  });
}

/** With `json`, the URLs are in that. */
function sayAftermath({ isPartial, isPurged, purge, spared }: Aftermath, verb: string, json?: boolean): void {
  if (isPartial) say("A playlist could not be read, so files that it names may still be served.");
  if (json) return;
  say(isPurged ? PURGED : "A CDN keeps its copies until you purge every URL that starts with one of these:");
  if (!isPurged) for (const url of purge) print(url);
  if (spared.length === 0) return;
  say(
    `These related files stay, since they may belong to other people too. Look at them, and ${verb} any that should go:`,
  );
  for (const url of spared) say(url);
}

export async function dismiss(typed: string, reason?: string): Promise<unknown> {
  const result = await withAdmin((admin) => admin.dismiss(typed, reason));
  const why =
    result.takenDown.length > 0 ? "has been taken down. To allow it again, use lift" : "has no open report";
  say(
    result.closed > 0
      ? `Closed ${formatCount(result.closed, "report")}.`
      : `Nothing changed: ${findSha256(typed)} ${why}.`,
  );
  return result;
}

export async function lift(typed: string, reason?: string): Promise<void> {
  const { lifted } = await withAdmin((admin) => admin.lift(typed, reason));
  if (lifted === 0) say(`Nothing changed: ${findSha256(typed)} has not been taken down.`);
  else
    say(
      `Lifted ${formatCount(lifted, "ban")}. What was removed does not come back, and may be uploaded again.`,
    );
}
