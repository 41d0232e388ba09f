import { Command } from "commander";
import { formatBytes } from "../../base/units.ts";
import type { Descriptor } from "../../client/blossom-client.ts";
import { printTable } from "../table.ts";
import { formatTime, print, printNotice } from "../terminal.ts";
import { openClients, serverOption } from "./servers.ts";

export function listCommand(): Command {
  return new Command("list")
    .description("list what your key has uploaded")
    .addOption(serverOption())
    .option("--json", "print the server's descriptors")
    .action(list);
}

async function list(options: { server?: string[]; json?: boolean }): Promise<void> {
  const clients = await openClients(options.server);
  const descriptors: Descriptor[] = [];
  for (const client of clients) for (const descriptor of await client.list()) descriptors.push(descriptor);
  if (options.json) return print(JSON.stringify(descriptors, null, 2));
  if (descriptors.length === 0)
    return printNotice(`This key has no blobs on ${clients.map(({ server }) => server).join(" or ")}.`);
  printTable(
    descriptors.map(({ uploaded = Number.NaN, size, type, url, withheld }) => ({
      uploaded: formatTime(uploaded),
      size: formatBytes(size),
      type,
      url,
      ...(withheld === true && { note: "withheld by the operator" }),
    })),
  );
}
