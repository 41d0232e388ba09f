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
