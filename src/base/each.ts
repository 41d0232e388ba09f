/** Works through items of any number, a few at a time. The first failure stops it, once the work under way has ended. */
export async function forEach<T>(
  items: AsyncIterable<T> | Iterable<T>,
  atOnce: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const shared = (async function* () {
    yield* items;
  })();
  // A worker that throws closes the generator, which ends the others' loops.
  async function worker(): Promise<void> {
    for await (const item of shared) await work(item);
  }
  for (const outcome of await Promise.allSettled(Array.from({ length: atOnce }, worker))) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}

/** Items of any number, in arrays of at most `size`. None is empty. */
export async function* batchesOf<T>(items: AsyncIterable<T>, size: number): AsyncIterable<T[]> {
  const batch: T[] = [];
  for await (const item of items) if (batch.push(item) === size) yield batch.splice(0);
  if (batch.length > 0) yield batch;
}

export async function isEmpty(items: AsyncIterable<unknown>): Promise<boolean> {
  for await (const _ of items) return false;
  return true;
}
