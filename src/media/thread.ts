import { parentPort, Worker, workerData } from "node:worker_threads";
import { errorCode, errorMessage, Refusal } from "../base/errors.ts";
import { packageFile } from "../base/package.ts";

const HEAP_LIMIT_MB = 1024;

type Reply<Out> = { value: Out } | { message: string; code?: string; isRefusal: boolean };

/**
 * Runs a module's `answerThread` job on a thread of its own, which then ends. So JavaScript and WebAssembly
 * decoders never hold up requests, can be stopped at a time limit, and give all their memory back.
 */
export async function runThread<In, Out>(module: string, input: In, timeLimit: number): Promise<Out> {
  const worker = new Worker(packageFile(`dist/media/${module}.js`), {
    workerData: input,
    execArgv: [],
    stdout: true,
    stderr: true,
    resourceLimits: { maxOldGenerationSizeMb: HEAP_LIMIT_MB },
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    const reply = await new Promise<Reply<Out>>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error("timeout")), timeLimit);
      worker.once("message", resolve).on("error", reject);
      worker.once("exit", () => reject(new Error("the decoder ended without an answer")));
    });
    if ("value" in reply) return reply.value;
    throw reply.isRefusal
      ? new Refusal("bad-media", reply.message)
      : Object.assign(new Error(reply.message), { code: reply.code });
  } finally {
    clearTimeout(timer);
    await worker.terminate();
  }
}

/** The other end of `runThread`. */
export async function answerThread<In, Out>(job: (input: In) => Promise<Out>): Promise<void> {
  const reply: Reply<Out> = await job(workerData as In).then(
    (value) => ({ value }),
    (error: unknown) => ({
      message: errorMessage(error),
      code: errorCode(error),
      isRefusal: error instanceof Refusal,
    }),
  );
  parentPort?.postMessage(reply);
}
