import { runCommand } from "./program.ts";

// A reader that has seen enough, such as `head`, is no error.
process.stdout.on("error", () => {});

await runCommand(process.argv.slice(2));
