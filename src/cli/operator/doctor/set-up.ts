import { existsSync } from "node:fs";
import { access, constants, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { isLoopbackHost } from "../../../base/address.ts";
import { errorMessage, rootCause, SetupError } from "../../../base/errors.ts";
import { TIMINGS } from "../../../base/timings.ts";
import { formatBytes } from "../../../base/units.ts";
import { type Finding, ok, problem, warning } from "../../../client/doctor/finding.ts";
import { Cluster } from "../../../db/embedded/cluster.ts";
import { LEAST_FREE_DISK } from "../../../db/embedded/reserve.ts";
import { Sandbox } from "../../../media/sandbox/sandbox.ts";
import { largestSize } from "../../../protocol/size-rules.ts";
import type { Settings } from "../../../settings/schema.ts";
import { unusedBucketSettings } from "../../../settings/warnings.ts";
import { loadWellKnown } from "../../../settings/well-known.ts";
import { openStore } from "../../../start/storage.ts";
import { checkDataFolder } from "../../../store/data-folder.ts";
import { loadSettings } from "../../environment.ts";
import { examineBackup } from "./backup.ts";
import { examineFfmpeg } from "./ffmpeg.ts";
import { examineOutbox } from "./outbox.ts";
import { examineWallet } from "./wallet.ts";

/** Examines this machine's set-up, and leaves it as it was. It gives the settings, unless they are wrong. */
export async function examineSetUp(report: (finding: Finding) => void): Promise<Settings | undefined> {
  const reportFailure = (error: unknown): undefined => {
    if (!(error instanceof SetupError)) throw error;
    for (const line of error.message.split("\n")) report(problem(line));
  };
  const settings = await loadSettings((text) => report(warning(text))).catch(reportFailure);
  if (!settings) return undefined;
  report(ok("The settings are valid."));
  const unused = unusedBucketSettings(settings);
  if (unused) report(warning(unused));
  const disk = await checkData(settings).catch(reportFailure);
  if (disk) await loadWellKnown(settings.dataDir, (text) => report(warning(text))).catch(reportFailure);
  for (const finding of [...checkExposure(settings), ...(await examineFfmpeg(settings))]) report(finding);
  for (const finding of (await checkSandbox(settings).catch(reportFailure)) ?? []) report(finding);
  if (disk) report(disk);
  for (const finding of (await checkBucket(settings).catch(reportFailure)) ?? []) report(finding);
  for (const finding of disk ? await examineBackup(settings) : []) report(finding);
  for (const finding of await examineWallet(settings)) report(finding);
  for (const finding of await examineOutbox(settings)) report(finding);
  return settings;
}

async function checkData(settings: Settings): Promise<Finding> {
  await checkDataFolder(settings.dataDir);
  if (!settings.databaseUrl) await new Cluster(settings.dataDir).checkOwner();
  return checkDisk(settings);
}

async function checkSandbox(settings: Settings): Promise<Finding[]> {
  const sandbox = await Sandbox.open(settings);
  const faults = await Promise.all([
    sandbox.findBlockedDecoder(),
    sandbox.findBlockedFfmpeg(process.env.PATH ?? ""),
  ]);
  const state = sandbox.guardsFiles ? ok(`The sandbox is ${sandbox.summary}.`) : warning(sandbox.warning);
  return [state, ...faults.flatMap((fault) => (fault ? problem(fault) : []))];
}

async function checkBucket(settings: Settings): Promise<Finding[]> {
  if (!settings.s3Bucket) return [];
  const store = await openStore(settings, TIMINGS);
  try {
    const fault = await store.findKeptDeletes?.();
    return [fault ? warning(fault) : ok(`What is deleted leaves ${store.location}.`)];
  } catch (error) {
    if (error instanceof SetupError) throw error;
    const text = `A delete in ${store.location} fails (${errorMessage(rootCause(error))}).`;
    return [problem(text, "Check that the key may delete.")];
  } finally {
    store.close();
  }
}

function checkExposure({ host, publicUrl, admins, uploads, maxTotalSize, s3Bucket }: Settings): Finding[] {
  const isOpen = uploads === "signed" || uploads === "anonymous";
  const isPublic = publicUrl !== undefined || !isLoopbackHost(host);
  const checks: [isAmiss: boolean, text: string, advice: string][] = [
    [
      isPublic && !publicUrl,
      "Under a public name, tokens that name a server are refused.",
      "Set SEPAL_PUBLIC_URL.",
    ],
    [
      uploads === "allowed" && admins.length === 0,
      "Only keys on the allow list may upload, and there is no admin.",
      "Set SEPAL_ADMINS.",
    ],
    [
      isPublic && isOpen && s3Bucket !== undefined && !Number.isFinite(maxTotalSize),
      "Anyone may upload, and nothing bounds the bucket.",
      "Set SEPAL_MAX_TOTAL_SIZE, or SEPAL_UPLOADS=allowed.",
    ],
  ];
  return checks.filter(([isAmiss]) => isAmiss).map(([, text, advice]) => warning(text, advice));
}

async function checkDisk({ dataDir, databaseUrl, minFreeDisk, maxUploadSize }: Settings): Promise<Finding> {
  let folder = dataDir;
  while (!existsSync(folder)) folder = dirname(folder);
  try {
    await access(folder, constants.W_OK);
    const { bavail, bsize } = await statfs(folder);
    const room = bavail * bsize - Math.max(minFreeDisk, databaseUrl ? 0 : LEAST_FREE_DISK);
    const text = `The disk of ${dataDir} has ${formatBytes(bavail * bsize)} free`;
    if (room <= 0)
      return problem(
        `${text}, so every upload is refused.`,
        "Free some space, or lower SEPAL_MIN_FREE_DISK.",
      );
    return room < largestSize(maxUploadSize)
      ? warning(`${text}, which is too little for the largest upload.`, "Free some space.")
      : ok(`${text}.`);
  } catch (error) {
    return problem(
      `Cannot use the data folder (${errorMessage(error)}).`,
      "Run this as the server's user, or check SEPAL_DATA_DIR.",
    );
  }
}
