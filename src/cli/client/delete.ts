import { Command } from "commander";
import { errorMessage, SetupError } from "../../base/errors.ts";
import { findSha256 } from "../../base/ids.ts";
import { print, printNotice, reportFailure } from "../terminal.ts";
import { type BlossomClient, openClients, serverOption } from "./blossom-client.ts";

export function deleteCommand(): Command {
  return new Command("delete")
    .description("delete blobs that your key uploaded")
    .argument("<hash-or-url...>")
    .addOption(serverOption())
    .action(deleteBlobs);
}

async function deleteBlobs(references: string[], options: { server?: string[] }): Promise<void> {
  const clients = await openClients(options.server);
  for (const reference of references) {
    const sha256 = findSha256(reference);
    const fail = (error: unknown): void =>
      reportFailure(new SetupError(`${reference}: ${errorMessage(error)}`));
    if (sha256) for (const client of clients) await deleteFrom(client, sha256).catch(fail);
    else fail("This holds no SHA-256 of 64 hex digits.");
  }
}

async function deleteFrom(client: BlossomClient, sha256: string): Promise<void> {
  await client.delete(sha256);
  print(`Deleted ${sha256} from ${client.server}`);
  if (await client.serves(sha256))
    printNotice("It is still served there: another key has uploaded it too, or a cache has it.");
}
