interface Waiter<In, Out> {
  input: In;
  resolve(output: Out): void;
  reject(error: unknown): void;
}

const MAX_BATCH = 64;

/**
 * Lets simultaneous callers share one round trip, or one fsync.
 *
 * One batch runs at a time, and a call never joins a batch that has begun, so its answer reflects everything
 * that happened before the call. `run` gives one output per input, in order. When it fails, those waiting
 * behind it fail too, which keeps a queue from building up in front of a part that is down.
 */
export function batched<In, Out>(run: (inputs: In[]) => Promise<Out[]>): (input: In) => Promise<Out> {
  const waiting: Waiter<In, Out>[] = [];
  let running = false;

  async function drain(): Promise<void> {
    while (waiting.length > 0) {
      const batch = waiting.splice(0, MAX_BATCH);
      try {
        const outputs = await run(batch.map((waiter) => waiter.input));
        for (const [index, waiter] of batch.entries()) waiter.resolve(outputs[index] as Out);
      } catch (error) {
        for (const waiter of [...batch, ...waiting.splice(0)]) waiter.reject(error);
      }
    }
    running = false;
  }

  return (input) =>
    new Promise((resolve, reject) => {
      waiting.push({ input, resolve, reject });
      if (running) return;
      running = true;
      setImmediate(drain);
    });
}
