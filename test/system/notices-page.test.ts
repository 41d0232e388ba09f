import { readFile } from "node:fs/promises";
import { parse } from "csv-parse/sync";
import { npubEncode } from "nostr-tools/nip19";
import { expect, test } from "vitest";
import { looksRight, openPage, press, signInAs } from "../support/browser.ts";
import { gate } from "../support/gate.ts";
import { scene } from "../support/images.ts";
import { admin, alice } from "../support/person.ts";
import { startSepal } from "../support/sepal.ts";

const MARKUP = "<img src=x onerror=alert(1)>";

const confirm = (page, verb) => press(page.getByRole("dialog"), verb);

async function downloadBy(page, button) {
  const [file] = await Promise.all([page.waitForEvent("download"), press(page, button)]);
  return readFile(await file.path(), "utf8");
}

test("a stranger with no script sends a notice, and an admin hides the file, looks at it, unhides it and erases its owner", async () => {
  const server = await startSepal();
  const { url, x } = await alice.posted(server, await scene("disputed"), { caption: `Mine ${MARKUP}` });
  const stranger = await openPage({ javaScriptEnabled: false });
  await stranger.goto(`${server.url}/report`);
  await stranger.getByLabel("The file's link").fill("https://example.com/a-post");
  await stranger.getByLabel("What is wrong").selectOption("copyright");
  await stranger.getByLabel("Your reason").fill(MARKUP);
  await stranger.getByLabel("Your name").fill("Zoë");
  await press(stranger, "Send");
  await stranger.getByRole("alert").getByText("is not a file's link").waitFor();
  await stranger.getByLabel("The file's link").fill(url);
  await press(stranger, "Send");
  await stranger.getByText("has not decided yet").waitFor();

  const page = await openPage();
  await page.goto(server.url);
  await page.getByRole("link", { name: "Report a file" }).click();
  await looksRight(page, "What is wrong");
  await page.goto(stranger.url());
  await looksRight(page, "Keep this private link");
  await signInAs(page, admin, `${server.url}/admin#reports`);
  await looksRight(page, /Waiting for \d+ \w+. From: Zoë/);
  expect(await page.locator(".blob").innerText()).toMatch(
    /copyright: <img.*my file.dat.*Caption: Mine <img/s,
  );
  expect(await page.locator(".blob .actions button").allTextContents()).toEqual([
    "Hide",
    "Take down",
    "Dismiss",
  ]);
  await press(page, "Hide");
  await confirm(page, "Hide");
  await page.getByText("Under Hidden you can look at it").waitFor();
  await press(page, "Close");
  await stranger.reload();
  await stranger.getByText("has hidden the file").waitFor();

  await page.getByRole("link", { name: "Hidden" }).click();
  await page.getByRole("button", { name: "Unhide" }).waitFor();
  await press(page, "Click to show");
  await expect.poll(() => page.locator("img").evaluate((image) => image.naturalWidth)).toBeGreaterThan(0);
  await looksRight(page, "Unhide");
  expect(await server.status(x)).toBe(404);
  await press(page, "Unhide");
  await confirm(page, "Unhide");
  await page.getByText("Served again: 1 file.").waitFor();
  await press(page, "Close");
  expect(await server.status(x)).toBe(200);

  await page.getByRole("searchbox").fill(npubEncode(alice.pubkey));
  await press(page, "Search");
  expect(JSON.parse(await downloadBy(page, "Download the record")).lists.files).toMatchObject([
    { sha256: x },
  ]);
  await looksRight(page, "Hide all");
  await press(page, "Hide all");
  await confirm(page, "Hide all");
  await page.getByText("Hid 1 upload.").waitFor();
  await press(page, "Close");
  await press(page, "Erase");
  await page.getByLabel("Delete all their uploads").check();
  await confirm(page, "Erase");
  await looksRight(page, "1 hidden file, with who uploaded");
  expect(await alice.list(server)).toEqual([]);
});

test("an owner sees what is withheld, downloads a list that a spreadsheet will not run, and deletes all, with a stop halfway", async () => {
  const server = await startSepal();
  for (let count = 0; count < 59; count++) await alice.publish(server, `file ${count}`);
  const { x } = await alice.posted(server, await scene("disputed"), { caption: '=HYPERLINK("x"), é' });
  await admin.call(server, "hideblob", x);
  const page = await openPage();
  await signInAs(page, alice, server.url);
  await page.getByRole("button", { name: /Withheld/ }).click();
  await looksRight(page, "is withholding this file");
  await press(page, "Close");
  const rows = parse(await downloadBy(page, "Download the list"), { bom: true, columns: true });
  expect([rows.length, rows[0]]).toMatchObject([
    60,
    { sha256: x, withheld: "true", caption: `'=HYPERLINK("x"), é` },
  ]);

  const [tokens, third] = [[], gate()];
  await page.route(/[0-9a-f]{64}$/, async (route) => {
    if (tokens.push(route.request().headers().authorization) === 3) await third.opened;
    await route.continue();
  });
  const deleteAll = async (count) => {
    await press(page, "Delete all…");
    await page.getByLabel(`Delete my ${count} files for good`).check();
  };
  await deleteAll(60);
  await confirm(page, "Delete all");
  await expect.poll(() => tokens.length).toBe(3);
  await looksRight(page, "Delete my 60 files");
  await confirm(page, "Cancel");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  third.open();
  await page.getByText("57 files,").waitFor();

  await deleteAll(57);
  const later = await alice.publish(server, "from another tab");
  await confirm(page, "Delete all");
  await page.getByText("1 file,").waitFor();
  expect([await alice.list(server), new Set(tokens).size]).toMatchObject([[{ sha256: later.sha256 }], 3]);
});
