import { expect, test } from "vitest";
import { command } from "../../support/command.ts";
import { noise } from "../../support/fixtures.ts";
import { startOrigin } from "../../support/origin.ts";
import { spawnSepal } from "../../support/process.ts";
import { folderWith } from "../../support/scratch.ts";
import { LightningNode, startShop } from "../../support/wallet.ts";

test("upload shows the invoice and the terms, and goes on once it is paid", async () => {
  const server = await startShop({ price: "100 sat/5MB/30d", retention: "1y" });
  const file = noise(9 * 2 ** 20);
  const { output, exited } = await spawnSepal(["upload", "file", "--server", server.url], {
    cwd: await folderWith({ file }),
  });
  await expect
    .poll(() => output.stderr)
    .toMatch(/keep everything for 365 days.*\nPay this Lightning invoice of 200 sat.*\nlnbc\w+\n/);
  server.wallet.pay(/lnbc\w+/.exec(output.stderr)[0]);
  const { code, stdout } = await exited;
  expect([code, (await server.bytes(stdout.trim())).equals(file)]).toEqual([0, true]);
});

test("upload gives up when the invoice expires", async () => {
  const server = await startShop({}, { invoice: 1000 });
  expect(
    await command(["upload", "file", "--server", server.url], {
      cwd: await folderWith({ file: noise(2000) }),
    }),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("file: The invoice has expired unpaid."),
  });
});

test("upload shows another server's invoice, and says that it cannot wait for it", async () => {
  const { invoice } = new LightningNode().makeInvoice({ amount: 3000 });
  const other = await startOrigin({
    "/upload": (response) => response.writeHead(402, { "x-lightning": invoice }).end(),
  });
  const { code, stderr } = await command(["upload", "file", "--server", other.url], {
    cwd: await folderWith({ file: noise() }),
  });
  expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`${invoice}\n.* does not say when`))]);
});
