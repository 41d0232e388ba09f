import { Command } from "commander";
import { getPublicKey } from "nostr-tools/pure";
import { SetupError } from "../../base/errors.ts";
import type { Pubkey } from "../../base/ids.ts";
import { formatCount } from "../../base/units.ts";
import type { ListTokens } from "../../transfer/pull/servers.ts";
import { loadEnvironment } from "../environment.ts";
import { loadSecretKey } from "../secret-key.ts";
import { print, printNotice, printSafely } from "../terminal.ts";
import { blossomToken, httpToken } from "../tokens.ts";
import { pubkeyArgument, withLocalCore } from "./local.ts";

export function pullCommand(): Command {
  return new Command("pull")
    .description("find a person's media on relays and other servers, and store it here under their name")
    .argument("<npub>", "whose media", pubkeyArgument)
    .action(pullMedia);
}

async function pullMedia(pubkey: Pubkey): Promise<void> {
  const [{ pull }, { Fetcher }] = await Promise.all([
    import("../../transfer/pull/pull.ts"),
    import("../../transfer/fetcher.ts"),
  ]);
  const tokens = await ownTokens(pubkey);
  const { fetched, alreadyHere, unread, missing } = await withLocalCore(
    "new or existing",
    async (core, { onProgress }) => {
      if (core.settings.relays.length === 0)
        throw new SetupError("Set SEPAL_RELAYS to relays that have this person's posts.");
      const fetcher = new Fetcher(core.settings.fetchAllow, core.timings);
      return pull({
        ...core,
        fetcher,
        pubkey,
        tokens,
        onProgress,
      }).finally(() => fetcher.close());
    },
  );

  for (const line of unread) printNotice(`Could not read ${line}`);
  if (!tokens && unread.some((line) => /40[13]$/.test(line)))
    printNotice("Some servers list only for the owner. Set NOSTR_SECRET_KEY to this person's key.");
  print(
    `Fetched ${formatCount(fetched, "file")}. Already here: ${alreadyHere}. Could not get: ${missing.length}.`,
  );
  for (const { file, reasons } of missing) {
    printSafely(file);
    for (const reason of reasons) printSafely(`  ${reason}`);
  }
  if (missing.length + unread.length > 0) process.exitCode = 1;
}

/** Only when the key at hand is that person's own. */
async function ownTokens(pubkey: Pubkey): Promise<ListTokens | undefined> {
  const env = await loadEnvironment(() => {});
  const key = env.NOSTR_SECRET_KEY?.trim() ? await loadSecretKey(env) : undefined;
  if (!key || getPublicKey(key) !== pubkey) return undefined;
  return {
    blossom: (server) => blossomToken(key, server, "list"),
    http: (url) => httpToken(key, url, "GET"),
  };
}
