import { Command } from "commander";
import { originOf } from "../../base/blob-link.ts";
import { forEach } from "../../base/each.ts";
import { errorMessage, SetupError } from "../../base/errors.ts";
import { findSha256 } from "../../base/ids.ts";
import { parsePlaylist } from "../../media/hls/playlist.ts";
import { print, printNotice, reportFailure } from "../terminal.ts";
import { type BlossomClient, openClients, serverOption } from "./blossom-client.ts";

const DELETES_AT_ONCE = 4;

interface Options {
  server?: string[];
  hls?: boolean;
}

/** The blobs that a playlist names. */
interface Named {
  isMaster: boolean;
  hashes: string[];
}

export function deleteCommand(): Command {
  return new Command("delete")
    .description("delete blobs that your key uploaded")
    .argument("<hash-or-url...>")
    .addOption(serverOption())
    .option("--hls", "also delete the renditions and segments that a playlist names")
    .action(deleteBlobs);
}

async function deleteBlobs(references: string[], options: Options): Promise<void> {
  const clients = await openClients(options.server);
  for (const reference of references) {
    const sha256 = findSha256(reference);
    // A URL's host may be a CDN's, so it is not taken for the server.
    const isElsewhere =
      /^https?:/i.test(reference) &&
      !options.server &&
      originOf(reference) !== originOf(clients[0]?.server ?? "");
    const advice = isElsewhere ? ` If it is on another server, add --server ${originOf(reference)}` : "";
    const fail = (error: unknown): void =>
      reportFailure(new SetupError(`${reference}: ${errorMessage(error)}${advice}`));
    if (sha256) for (const client of clients) await deleteFrom(client, sha256, options).catch(fail);
    else fail("This holds no SHA-256 of 64 hex digits.");
  }
}

async function deleteFrom(client: BlossomClient, sha256: string, { hls }: Options): Promise<void> {
  // It is read first, since afterwards nothing says what it named.
  const named = await namedBy(client, sha256).catch((error: unknown) =>
    hls ? Promise.reject(error) : undefined,
  );
  if (hls && named) await deleteNamed(client, named);
  await client.delete(sha256);
  print(`Deleted ${sha256}${hls && named ? ", and all that it names," : ""} from ${client.server}`);
  if (await client.serves(sha256))
    printNotice("It is still served there: another key has uploaded it too, or a cache has it.");
  if (hls || !named) return;
  const rest = named.isMaster
    ? ` To delete those too, give these to "sepal delete --hls": ${named.hashes.join(" ")}`
    : "";
  printNotice(`It was a playlist, and the files that it named are still there.${rest}`);
}

async function namedBy(client: BlossomClient, sha256: string): Promise<Named | undefined> {
  const playlist = parsePlaylist((await client.readPlaylist(sha256)) ?? "");
  const hashes = playlist?.uris.flatMap((uri) => findSha256(uri) ?? []) ?? [];
  return playlist && hashes.length > 0 ? { isMaster: playlist.isMaster, hashes } : undefined;
}

/** Segments go before their playlist, so that a delete that is cut short can be run again. */
async function deleteNamed(client: BlossomClient, { isMaster, hashes }: Named): Promise<void> {
  await forEach(hashes, isMaster ? 1 : DELETES_AT_ONCE, async (sha256) => {
    const named = isMaster && (await namedBy(client, sha256));
    if (named) await deleteNamed(client, { ...named, isMaster: false });
    await client.delete(sha256, { mayBeGone: true });
  });
}
