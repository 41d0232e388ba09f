/** Holds calls back until the test opens it. `before` wraps a function in the wait. */
export function gate() {
  const signal = new EventTarget();
  const opened = new Promise((resolve) => signal.addEventListener("open", resolve));
  return {
    opened,
    open: () => signal.dispatchEvent(new Event("open")),
    before:
      (call) =>
      (...args) =>
        opened.then(() => call(...args)),
  };
}
