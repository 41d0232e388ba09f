import { errorCode, errorMessage } from "../base/errors.ts";
import { runCommand } from "./program.ts";
import { printNotice } from "./terminal.ts";

let outputFailure: Error | undefined;

process.stderr.on("error", () => {});
process.stdout.on("error", (error) => {
  // A reader that has seen enough, such as `head`, is no error.
  if (outputFailure || errorCode(error) === "EPIPE") return;
  outputFailure = error;
  printNotice(`The output is incomplete: ${errorMessage(error)}.`);
});
process.on("exit", () => {
  if (outputFailure) process.exitCode = 1;
});

await runCommand(process.argv.slice(2));
