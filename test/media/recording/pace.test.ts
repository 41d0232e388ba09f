import { expect, onTestFinished, test, vi } from "vitest";
import { paced } from "../../../src/media/recording/convert/pace.ts";

/** When a conversion of a minute, with ten seconds to do it in, is stopped if it goes at some speed. */
function stoppedAt(speed) {
  const clock = vi.spyOn(performance, "now").mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const options = paced(60, 10_000);
  for (let time = 0.5; time * speed < 60; time += 0.5) {
    clock.mockReturnValue(time * 1000);
    options.onProgress(time * speed);
    if (options.signal.aborted) return time;
  }
  return undefined;
}

test("stops a conversion as soon as its speed shows that it cannot end in time", () => {
  expect([1, 4, 7].map(stoppedAt)).toEqual([2, 2, undefined]);
});
