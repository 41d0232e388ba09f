import { createReadStream, openAsBlob } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { Command, Option } from "commander";
import { errorMessage, SetupError, unlessMissing } from "../../base/errors.ts";
import { hashChunks } from "../../base/hash.ts";
import { holdsLocation, isPhotoOrVideo } from "../../base/location/location.ts";
import { sourceOfBlob } from "../../base/location/source.ts";
import { OCTET_STREAM, typeOfFileName } from "../../base/media-type.ts";
import type { SendOptions } from "../../base/sending/transport.ts";
import { formatBytes } from "../../base/units.ts";
import { Progress, printNotice, printSafely, reportFailure } from "../terminal.ts";
import {
  type BlossomClient,
  type Descriptor,
  type Endpoint,
  type Outgoing,
  openClient,
  serverOption,
} from "./blossom-client.ts";
import { cite, FORMATS, type Format } from "./cite.ts";
import { whenPaid } from "./payment.ts";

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
      if (!options.optimise && (await hasPublishedLocation(path, descriptor))) {
        const program = process.env.npm_command === "exec" ? "npx sepal" : "sepal";
        const server = options.server === undefined ? "" : ` --server ${client.server}`;
        printNotice(
          `${path} holds the place where it was taken, and anyone with its link can now read that.`,
        );
        printNotice(
          `To take it back, run "${program} delete ${descriptor.sha256}${server}", and upload it with --optimise.`,
        );
      }
    } catch (error) {
      reportFailure(new SetupError(`${path}: ${errorMessage(error)}`));
    }
  }
}

/** Another server may not have looked at the bytes, so the name counts too. The upload has succeeded, whatever happens here. */
async function hasPublishedLocation(path: string, { type }: Descriptor): Promise<boolean> {
  if (![type, typeOfFileName(path)].some((each) => each && isPhotoOrVideo(each))) return false;
  return openAsBlob(path)
    .then((file) => holdsLocation(sourceOfBlob(file)))
    .catch(() => false);
}

async function uploadFile(client: BlossomClient, path: string, endpoint: Endpoint): Promise<Descriptor> {
  const stats = await unlessMissing(stat(path));
  if (!stats?.isFile()) throw new SetupError(stats ? "This is not a file." : "There is no such file.");
  const { size } = stats;
  using progress = new Progress();

  const show = (doing: string, bytes: number): void =>
    progress.show(
      `${doing} ${Math.floor((bytes / (size || 1)) * 100)}% of ${formatBytes(size)}  ${basename(path)}`,
    );

  const read: Outgoing["read"] = (start, end, onRead) => readSpan(path, start, end, onRead);
  const sha256 = await hashChunks(read(0, size, (bytes) => show("Hashing", bytes)));
  const type = typeOfFileName(path) ?? OCTET_STREAM;
  let sent = 0;
  const options: SendOptions = {
    signal: new AbortController().signal,
    onProgress(bytes) {
      sent = bytes;
      show(bytes < size ? "Uploading" : "Finishing", bytes);
    },
    onPause: (reason) => show(`${reason}. Trying again from`, sent),
  };
  const descriptor = await whenPaid(client.server, () =>
    client.upload({ sha256, size, type, read }, endpoint, options),
  );
  if (endpoint === "upload" && descriptor.sha256 !== sha256)
    throw new SetupError(`${client.server} stored other bytes than were sent.`);
  return descriptor;
}

/** Its failures are the file's, and so are told apart from the network's, which are worth another try. */
async function* readSpan(
  path: string,
  start: number,
  end: number,
  onRead: (bytes: number) => void,
): AsyncIterable<Buffer> {
  if (start === end) return;
  const chunks = createReadStream(path, { start, end: end - 1 })[Symbol.asyncIterator]();
  try {
    for (let count = 0; count < end - start; ) {
      const { value } = await chunks.next().catch((error: unknown) => {
        throw new SetupError(`It cannot be read: ${errorMessage(error)}.`);
      });
      if (!value) throw new SetupError("It has become shorter while it was being sent.");
      count += value.length;
      onRead(count);
      yield value;
    }
  } finally {
    await chunks.return?.();
  }
}
