import { unlessRefused } from "../../base/errors.ts";
import type { Plan } from "../../media/media.ts";
import { recipeOf, wantsTranscode } from "../../media/recipes.ts";
import type { Reservation } from "../../policy/disk-space.ts";
import type { FileRules } from "../../policy/file-rules.ts";
import type { Spool, SpooledFile } from "../../store/spool.ts";
import { copies } from "../../store/store.ts";
import type { OptimisedBlob } from "../read/lookup.ts";
import { findResults } from "../read/lookup.ts";
import type { StoreReader } from "../read/store-reader.ts";
import type { Owner } from "./ownerships.ts";
import { type PreviewDependencies, probeUpload } from "./previews.ts";
import type { TranscodeJob, TranscodeRequest, UploadResult } from "./result.ts";
import type { Writer } from "./writer.ts";

export interface OptimiseDependencies extends PreviewDependencies {
  spool: Spool;
  storeReader: StoreReader;
  writer: Writer;
  /** Gives nothing when too many jobs are waiting. */
  queueTranscode(request: TranscodeRequest): Promise<TranscodeJob | undefined>;
}

interface Job {
  file: SpooledFile;
  plan: Plan;
  owner: Owner;
  rules: FileRules | undefined;
  room: Reservation;
  /** What is added here is removed when the upload ends. */
  spooled: SpooledFile[];
}

type Copy = UploadResult & { recipe: string };

/** Gives the sender the best copy that there is of a file, making one if there is none. The file itself is not kept. */
export async function publishOptimised(deps: OptimiseDependencies, job: Job): Promise<UploadResult> {
  const { file, plan, owner } = job;
  const { recipe, ...copy } = (await reuse(deps, job)) ?? (await makeToFit(deps, job));
  if (plan.transcode !== "later" || !wantsTranscode(recipe)) return copy;

  const request = { pubkey: owner.uploader.pubkey, original: file.sha256, source: copy.blob.sha256 };
  return { ...copy, transcode: await deps.queueTranscode(request) };
}

/** Here and below: a transcode may be too large for the quota, where the cleaned copy still fits. */
async function reuse(deps: OptimiseDependencies, job: Job): Promise<Copy | undefined> {
  const earlier = await findResults(deps.catalogue.db, job.file.sha256);
  for (const recipe of job.plan.reusable) {
    const result = earlier.find((each) => each.recipe === recipe);
    if (!result) continue;
    const owning = ownEarlier(deps, job, result);
    const owned = await (job.plan.transcode === "never" ? owning : unlessRefused(owning, "over-quota"));
    if (owned) return { ...owned, recipe };
  }
  return undefined;
}

/** Takes a share in an earlier result, and makes the previews that were missed then. Gives nothing if it has gone. */
async function ownEarlier(
  deps: OptimiseDependencies,
  job: Job,
  { blob, previews, recipe }: OptimisedBlob,
): Promise<UploadResult | undefined> {
  const { media, spool, storeReader, writer } = deps;
  const owner = ownerOfResult(job, recipe);
  job.rules?.checkResultType(job.plan.type, blob.type);
  if (!media.lacksPreviews(blob.type, previews)) return writer.ownLive(blob, owner);
  await job.room.expect(blob.size);
  await using copy = await spool.write(copies(storeReader, blob)).catch(() => undefined);
  if (!copy) return undefined;
  return await writer.own(copy, blob.type, await probeUpload(deps, copy, blob.type, owner.uploader), owner);
}

async function makeToFit(deps: OptimiseDependencies, job: Job): Promise<Copy> {
  if (job.plan.transcode !== "now") return make(deps, job);
  const made = await unlessRefused(make(deps, job), "over-quota");
  return made ?? make(deps, { ...job, plan: { ...job.plan, transcode: "never" } });
}

async function make({ media, writer }: OptimiseDependencies, job: Job): Promise<Copy> {
  const { file, plan, rules, room, spooled } = job;
  // The decoder's result, and for a moment a copy of that, lie beside the original in the spool.
  await room.expect(2 * file.size);
  const result = await media.optimise(file, plan);
  spooled.push(result.file);
  rules?.checkResultType(plan.type, result.type);
  const recipe = recipeOf(plan.recipe, result.reach);
  return { ...(await writer.own(result.file, result.type, result, ownerOfResult(job, recipe))), recipe };
}

function ownerOfResult({ owner, file }: Job, recipe: string): Owner {
  return { ...owner, optimised: { original: file.sha256, recipe } };
}
