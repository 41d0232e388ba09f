import { format } from "node:util";
import { vi } from "vitest";
import { runCommand } from "../../src/cli/program.ts";
import { scratchDir } from "./scratch.ts";

/** `serve` listens for these, even when it then fails to start. */
const SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"];

/**
 * Runs a command as `sepal` would, but in this process, which saves a second each time. The command has the
 * process's environment, working folder and output to itself, so only one may run at a time. For what depends on
 * being a process, such as signals or ending, use `sepal` in process.ts.
 */
export async function command(args, { env = {}, cwd } = {}) {
  const home = cwd ?? (await scratchDir());
  const before = { env: { ...process.env }, cwd: process.cwd() };
  const listeners = SIGNALS.map((signal) => [signal, process.listeners(signal)]);
  const output = { stdout: "", stderr: "" };
  const spies = Object.keys(output).map((name) =>
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      output[name] += text;
      return true;
    }),
  );
  spies.push(
    vi.spyOn(console, "error").mockImplementation((bug) => process.stderr.write(`${format(bug)}\n`)),
  );
  try {
    enter(home, { PATH: process.env.PATH, HOME: home, ...env });
    await runCommand(args);
    return { code: process.exitCode ?? 0, ...output };
  } finally {
    process.exitCode = undefined;
    enter(before.cwd, before.env);
    for (const spy of spies) spy.mockRestore();
    for (const [signal, own] of listeners)
      for (const listener of process.listeners(signal))
        if (!own.includes(listener)) process.off(signal, listener);
  }
}

function enter(cwd, env) {
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
}
