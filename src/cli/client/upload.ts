import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { Command, Option } from "commander";
import { errorMessage, SetupError, unlessMissing } from "../../base/errors.ts";
import { hashChunks } from "../../base/hash.ts";
import { OCTET_STREAM, typeOfFileName } from "../../base/media-type.ts";

import { formatBytes } from "../../base/units.ts";
import { Progress, printSafely, reportFailure } from "../terminal.ts";
import { type BlossomClient, type Descriptor, openClient, serverOption } from "./blossom-client.ts";
import { cite, FORMATS, type Format } from "./cite.ts";

interface Options {
  server?: string;
  optimise?: boolean;
  alt?: string;
  format: Format;
}

export function uploadCommand(): Command {
  return new Command("upload")
    .description("upload files and print their URLs")
    .argument("<file...>")
    .addOption(serverOption())
    .option("--optimise", "have the server shrink it and remove its location and other metadata")
    .option("--alt <text>", "a description, for the formats that carry one: json, imeta, event and inline")
    .addOption(new Option("--format <format>", "what to print").choices(FORMATS).default("url"))
    .action(upload);
}

async function upload(paths: string[], options: Options): Promise<void> {
  const client = await openClient(options.server);
  for (const path of paths) {
    try {
      const descriptor = await uploadFile(client, path, options.optimise ? "media" : "upload");
      printSafely(cite(descriptor, options.format, client, options.alt));
    } catch (error) {
      reportFailure(new SetupError(`${path}: ${errorMessage(error)}`));
    }
  }
}

async function uploadFile(
  client: BlossomClient,
  path: string,
  endpoint: "upload" | "media",
): Promise<Descriptor> {
  const stats = await unlessMissing(stat(path));
  if (!stats?.isFile()) throw new SetupError(stats ? "This is not a file." : "There is no such file.");
  const { size } = stats;
  using progress = new Progress();

  async function* read(doing: string): AsyncIterable<Buffer> {
    let done = 0;
    for await (const chunk of createReadStream(path)) {
      done += chunk.length;
      progress.show(
        `${doing} ${Math.floor((done / size) * 100)}% of ${formatBytes(size)}  ${basename(path)}`,
      );
      yield chunk;
    }
  }

  const sha256 = await hashChunks(read("Hashing"));
  const type = typeOfFileName(path) ?? OCTET_STREAM;
  const descriptor = await client.upload({ sha256, size, type, read: () => read("Uploading") }, endpoint);
  if (endpoint === "upload" && descriptor.sha256 !== sha256)
    throw new SetupError(`${client.server} stored other bytes than were sent.`);
  return descriptor;
}
