import { test } from "vitest";
import { copyOfProject, doesTheMainJob, install, run } from "../support/install.ts";

test("works when installed from a git URL", async () => {
  const repository = await copyOfProject();
  await run(repository, "git", "init", "--quiet");
  await run(repository, "git", "add", "--all");
  await run(
    repository,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "All",
  );
  await doesTheMainJob(await install(`git+file://${repository}`));
});
