import { useEffect, useRef, useState } from "preact/hooks";

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export interface Loading<T> {
  value?: T;
  error?: string;
  reload(): void;
}

/** Loads a value, and again when `inputs` change. The old value stays on show meanwhile. */
export function useLoad<T>(load: () => Promise<T>, inputs: unknown[]): Loading<T> {
  const [state, setState] = useState<Omit<Loading<T>, "reload">>({});
  const latest = useRef(0);
  function reload(): void {
    const mine = ++latest.current;
    const settle = (next: typeof state): unknown => mine === latest.current && setState(next);
    setState(({ value }) => ({ value }));
    load().then(
      (value) => settle({ value }),
      (error) => settle({ error: messageOf(error) }),
    );
  }
  useEffect(reload, inputs);
  return { ...state, reload };
}

interface Action {
  isBusy: boolean;
  error?: string;
  run(work: () => Promise<unknown>): Promise<void>;
}

/** Tracks something that a button does. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ isBusy: false });
  async function run(work: () => Promise<unknown>): Promise<void> {
    setState({ isBusy: true });
    setState({ isBusy: false, error: await work().then(() => undefined, messageOf) });
  }
  return { ...state, run };
}

/** A count of changes, for `useLoad` to take as an input, and the way to add one. */
export function useCount(): [count: number, add: () => void] {
  const [count, setCount] = useState(0);
  return [count, () => setCount((last) => last + 1)];
}

/** One page of a list. */
interface Page {
  rows: unknown[];
  hasNext: boolean;
}

/**
 * Loads a list a page at a time. The value has its own number, since it stays on show while the next one loads.
 * A page whose last row has gone gives way to the one before.
 */
export function usePages<P extends Page>(
  load: (number: number) => Promise<P>,
  inputs: unknown[],
): [state: Loading<P & { number: number }>, turnTo: (number: number) => void] {
  const [number, turnTo] = useState(0);
  const state = useLoad(async () => ({ ...(await load(number)), number }), [...inputs, number]);
  const shown = state.value;
  useEffect(() => {
    if (shown?.rows.length === 0 && shown.number > 0) turnTo(shown.number - 1);
  }, [shown]);
  return [state, turnTo];
}
