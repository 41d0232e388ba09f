import { decode } from "nostr-tools/nip19";
import { getPublicKey } from "nostr-tools/pure";
import sharp from "sharp";
import { expect, onTestFinished, test, vi } from "vitest";
import { formatBytes, MiB } from "../../src/base/units.ts";
import { choose, looksRight, openPage, press, signInAs } from "../support/browser.ts";
import { clip, H264, HEVC, PICTURE, SECRETS, WITH_FFMPEG } from "../support/clips.ts";
import { noise, padded, tinyPng } from "../support/fixtures.ts";
import { gate } from "../support/gate.ts";
import { heicOf } from "../support/heic.ts";
import { photo, scene } from "../support/images.ts";
import { alice, bob } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const MARKUP = "<img src=x onerror=alert(1)>";
const clipboard = (page) => page.evaluate(() => navigator.clipboard.readText());
const rowOf = (page, name) => page.locator(".transfers li", { has: page.getByText(name, { exact: true }) });
const outcomeOf = (page, name) => rowOf(page, name).locator(".outcome").innerText();
const linkOf = (page, name) => page.getByRole("textbox", { name, exact: true }).inputValue();

/** Waits until the browser has drawn the picture in a file's row. */
async function showsPicture(page, name) {
  const picture = rowOf(page, name).locator("img");
  await picture.scrollIntoViewIfNeeded();
  await expect.poll(() => picture.evaluate((image) => image.naturalWidth)).toBeGreaterThan(0);
}

test("a newcomer uploads, copies, plays, exports their key and deletes", async () => {
  const server = await startSepal({ list: "public" }, {}, WITH_FFMPEG);
  const page = await openPage({ permissions: ["clipboard-read", "clipboard-write"] });
  const hosts = new Set();
  page.on("request", (request) => hosts.add(new URL(request.url()).host));
  await page.goto(server.url);
  await looksRight(page, "Removes the location");

  await page.getByLabel("Alt text").fill(MARKUP);
  await choose(page, {
    [`${MARKUP}.jpg`]: await photo(),
    "clip.mp4": await clip(`${PICTURE()} ${H264} a.mp4`),
    "broken.jpg": (await photo()).subarray(0, 900),
  });
  await page.getByText("The image is cut short. To publish it as it is, turn off Optimise:").waitFor();
  await looksRight(page, "2 files");

  await page.locator(".tile", { hasText: "clip.mp4" }).click();
  await page.locator("dialog video").evaluate((video) => Object.assign(video, { muted: true }).play());
  await page.keyboard.press("Escape");

  await page.locator(".tile", { hasText: MARKUP }).press("Enter");
  await press(page, "Copy Link");
  const url = await clipboard(page);
  expect((await server.bytes(url)).includes("Secret")).toBe(false);
  await page.getByText("More ways to cite it").click();
  const forms = {
    "Link with metadata": `${url}#m=image%2Fwebp`,
    "Blossom URI": "blossom:",
    "imeta tag": `"alt ${MARKUP}"`,
    "Kind 1063 event, unsigned": '"kind":1063',
  };
  for (const [label, part] of Object.entries(forms)) {
    await press(page, `Copy ${label}`);
    expect(await clipboard(page)).toContain(part);
  }
  await looksRight(page, "Blossom URI");
  expect(await page.locator("img[src=x]").count()).toBe(0);

  await press(page, "Delete…");
  await looksRight(page, "Delete this file?");
  expect((await fetch(url)).status).toBe(200);
  await press(page, "Delete");
  await page.getByText("1 file,").waitFor();
  expect((await fetch(url)).status).toBe(404);
  expect(await page.locator(".published .name").allInnerTexts()).toEqual(["clip.mp4"]);

  await page.reload();
  await page.getByRole("button", { name: /^npub/ }).click();
  await press(page, "Export secret key");
  await looksRight(page, "Secret key");
  const pubkey = getPublicKey(decode(await page.getByLabel("Secret key").inputValue()).data);
  expect(await json(server.fetch(`/list/${pubkey}`))).toHaveLength(1);
  expect([...hosts].filter(Boolean)).toEqual([new URL(server.url).host]);
});

test("a finished upload shows its picture, and says what optimising did and no more", async () => {
  const server = await startSepal({}, {}, WITH_FFMPEG);
  const page = await openPage({ permissions: ["clipboard-read", "clipboard-write"] });
  await page.goto(server.url);
  const grain = sharp(noise(300 * 200), { raw: { width: 300, height: 200, channels: 1 } });
  const files = {
    "here.heic": await heicOf(await photo()),
    "nowhere.jpg": await scene("nowhere"),
    "coarse.heic": await heicOf(await grain.jpeg().toBuffer(), 10),
    "here.mp4": await clip(`${PICTURE()} ${H264} ${SECRETS} a.mp4`),
    "tone.wav": await clip("-f lavfi -i sine=duration=2 a.wav"),
    "drawing.svg": Buffer.from(
      '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><!-- Mine --><circle r="9"/></svg>',
    ),
    "album.bin": padded(noise(), await photo()),
  };
  await choose(page, files);
  const before = (name) => formatBytes(files[name].length);
  const change = async (name) =>
    `${before(name)} to ${formatBytes((await server.bytes(await linkOf(page, name))).length)}`;
  expect(await Promise.all(Object.keys(files).map((name) => outcomeOf(page, name)))).toEqual([
    `${await change("here.heic")}, location removed`,
    await change("nowhere.jpg"),
    `Grew from ${await change("coarse.heic")}`,
    expect.stringMatching(/KiB.*, location removed$/),
    "Still 172.3 KiB after optimising",
    await change("drawing.svg"),
    `${before("album.bin")}, published as it is`,
  ]);
  for (const name of ["here.heic", "here.mp4", "drawing.svg"]) await showsPicture(page, name);
  expect(await rowOf(page, "here.heic").innerText()).toContain("WEBP, 400 × 200");
  expect(await rowOf(page, "album.bin").locator(".thumbnail").innerText()).toBe("BIN");
  await looksRight(page, "location removed");

  await press(page, "Copy here.heic");
  expect(await clipboard(page)).toBe(await linkOf(page, "here.heic"));
  await press(page, "Hide finished uploads");
  await page.locator(".transfers").waitFor({ state: "hidden" });
  await page.getByText("7 files").waitFor();
});

test("says that a file was there already only when the same key had it, whole or in parts", async () => {
  const server = await startSepal({ always200: true });
  const [mine, large, his] = [await photo(), noise(9 * MiB), noise()];
  await alice.posted(server, mine);
  await alice.publish(server, large);
  await bob.publish(server, his);
  await server.sql`update sepal.ownerships set uploaded_at = '2024-03-05T12:00Z'`;
  const page = await openPage({ locale: "en-GB", timezoneId: "UTC" });
  await signInAs(page, alice, server.url);
  await choose(page, { "mine.jpg": mine, "his.bin": his, "new.bin": noise() });
  await page.getByLabel("Optimise photos").uncheck();
  await choose(page, { "large.bin": large, "new-large.bin": noise(9 * MiB) });
  await expect.poll(() => page.locator(".published").count()).toBe(5);
  const known = page.locator(".published", { hasText: "Already in your files, since 5 Mar 2024" });
  expect(await known.locator(".name").allInnerTexts()).toEqual(["large.bin", "mine.jpg"]);
  expect(await page.getByText("Already in your files").count()).toBe(2);
  expect(await outcomeOf(page, "mine.jpg")).toMatch(/location removed$/);
});

test("follows a transcode, with a link that works meanwhile, to the video that is served in the end", async () => {
  const server = await startSepal({ transcode: true }, {}, WITH_FFMPEG);
  const { media } = server.core;
  const held = gate();
  onTestFinished(held.open);
  media.transcode = held.before(media.transcode.bind(media));
  const page = await openPage();
  await signInAs(page, alice, server.url);
  await choose(page, { "phone.mov": await clip(`${PICTURE()} ${HEVC} ${SECRETS} a.mov`) });
  await looksRight(page, /Being converted \(\d+%\), link ready, location removed/);
  expect((await server.bytes(await linkOf(page, "phone.mov"))).includes("hvc1")).toBe(true);

  held.open();
  await showsPicture(page, "phone.mov");
  const [{ url, size }] = await alice.list(server);
  expect(await linkOf(page, "phone.mov")).toBe(url);
  expect(await outcomeOf(page, "phone.mov")).toContain(`to ${formatBytes(size)}, location removed`);
  await page.locator(".tile", { hasText: formatBytes(size) }).waitFor();
});

test("a file waits only for a free turn, and can be cancelled while it does", async () => {
  const server = await startSepal();
  const page = await openPage();
  await signInAs(page, alice, server.url);
  let stalled = 0;
  await page.route("**/nip96", (route) => (++stalled > 3 ? route.continue() : undefined));
  await choose(page, Object.fromEntries([..."abcde"].map((name) => [name, noise()])));
  await looksRight(page, "Waiting for its turn");
  await press(rowOf(page, "e"), "Cancel");
  await rowOf(page, "e").getByText("Cancelled.").waitFor();
  await expect.poll(() => stalled).toBe(3);
  await press(rowOf(page, "c"), "Cancel");
  expect(await outcomeOf(page, "d")).toBe("1000 bytes, published as it is");
  expect(await alice.list(server)).toHaveLength(1);
});

test("takes pasted and dropped files, cancels, pages, and says when the server is away", async () => {
  const server = await startSepal({ retention: "30d" });
  const page = await openPage();
  await signInAs(page, alice, server.url);
  await looksRight(page, "Nothing here yet");
  await page.getByLabel("Alt text").evaluate((field) => {
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File(["private"], "screenshot.txt"));
    field.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
  });
  for (const how of ["paste", "drop"]) {
    await page.evaluate((type) => {
      const data = new DataTransfer();
      data.items.add(new File([type], `${type}.txt`));
      dispatchEvent(
        type === "paste"
          ? new ClipboardEvent(type, { clipboardData: data })
          : new DragEvent(type, { dataTransfer: data }),
      );
    }, how);
    await page.locator(".tile", { hasText: new RegExp(`${how}.txt.*expires`) }).waitFor();
  }

  expect(await page.locator(".transfers .name").allInnerTexts()).toEqual(["drop.txt", "paste.txt"]);

  await page.route("**/nip96", () => {});
  await choose(page, { "slow.bin": noise() });
  await looksRight(page, "slow.bin");
  await press(page, "Cancel");
  await page.getByText("Cancelled.").waitFor();

  for (let i = 0; i < 19; i++) await alice.publish(server, `file ${i}`);
  await page.reload();
  await press(page, "Next");
  await page.getByText("paste.txt").waitFor();
  await server.close();
  await press(page, "Previous");
  await looksRight(page, "could not be reached");
});

test("says when a file that went unoptimised holds a location, and deletes it", async () => {
  const maxUploadSize = "application/octet-stream=25MiB, *=200MiB";
  const server = await startSepal({ maxUploadSize, refuseLocation: false });
  const page = await openPage();
  await signInAs(page, alice, server.url);
  await page.getByText("200 MiB a file (25 MiB for application/octet-stream)").waitFor();
  await choose(page, { "cleaned.jpg": await photo() });
  await page.getByLabel("Optimise photos").uncheck();
  await choose(page, { "here.jpg": await photo(), "nowhere.png": tinyPng() });
  await page.getByText("3 files").waitFor();
  await looksRight(page, "holds the place where it was taken");
  expect(await page.getByRole("alert").count()).toBe(1);

  expect(await outcomeOf(page, "here.jpg")).toMatch(/^[\d.]+ \w+, published as it is$/);
  await showsPicture(page, "here.jpg");

  const url = await linkOf(page, "here.jpg");
  await press(page, "Delete it");
  await page.getByText("2 files").waitFor();
  expect((await fetch(url)).status).toBe(404);
});

test("says how long each type is kept, and how to send a photo that is refused for its location", async () => {
  const server = await startSepal({ refuseLocation: true, retention: "video/*=30d, audio/*=12h" });
  const page = await openPage();
  await page.goto(server.url);
  await page.getByText(/^Until you delete them \(.*30 days for video\/\*/).waitFor();
  await page.getByText("12 hours for audio/*").waitFor();
  await page.getByLabel("Optimise photos").uncheck();
  await choose(page, { "here.jpg": await photo() });
  await looksRight(page, "so it has not been published");
  expect(await rowOf(page, "here.jpg").getByRole("button").allInnerTexts()).toEqual([
    "Optimise it",
    "Cancel",
  ]);
});

test("asks before it publishes a location, and then deletes exactly the file that is named", async () => {
  const server = await startSepal();
  const page = await openPage();
  await signInAs(page, alice, server.url);
  await page.getByLabel("Optimise photos").uncheck();
  const buffer = await photo();
  let sent = 0;
  page.on("request", (request) => request.method() === "POST" && sent++);
  const names = ["kept.jpg", "cleaned.jpg", "dropped.jpg", "waiting.jpg"];
  await page
    .getByLabel("Choose files")
    .setInputFiles(names.map((name) => ({ name, mimeType: "image/jpeg", buffer })));
  await rowOf(page, "waiting.jpg").getByText("so it has not been published").waitFor();
  await looksRight(page, "Publish the location too");
  await press(rowOf(page, "dropped.jpg"), "Cancel");
  await rowOf(page, "dropped.jpg").getByText("Cancelled.").waitFor();
  expect(sent).toBe(0);

  await press(rowOf(page, "kept.jpg"), "Publish the location too");
  const kept = await linkOf(page, "kept.jpg");
  await press(rowOf(page, "cleaned.jpg"), "Optimise it");
  const cleaned = await linkOf(page, "cleaned.jpg");
  expect([await server.bytes(kept), (await server.bytes(cleaned)).includes("Secret")]).toEqual([
    buffer,
    false,
  ]);

  // The tile stands for a stale tab: its file has gone by the time that it is deleted.
  await page.getByText("2 files").waitFor();
  await page.locator(".tile", { hasText: "kept.jpg" }).click();
  await alice.delete(server, sha256(buffer));
  await press(page, "Delete…");
  await press(page, "Delete");
  await page.getByText("1 file,").waitFor();
  expect([(await fetch(kept)).status, (await fetch(cleaned)).status]).toEqual([404, 200]);
  expect(await page.locator(".published .name").allInnerTexts()).toEqual(["cleaned.jpg"]);
});

test("Cancel at Finishing stops the upload, or says that it came too late", async () => {
  const server = await startSepal();
  const { writer } = server.core;
  const own = writer.own.bind(writer);
  const page = await openPage();
  await signInAs(page, alice, server.url);
  async function cancelWhileHeld(name, hold) {
    const [reached, held] = [gate(), gate()];
    onTestFinished(held.open);
    const wait = () => reached.open() && held.opened;
    writer.own = vi.fn((...args) => hold(() => own(...args), wait));
    await choose(page, { [name]: await photo() });
    await Promise.all([reached.opened, rowOf(page, name).getByText("Finishing").waitFor()]);
    await press(rowOf(page, name), "Cancel");
    return held;
  }

  const early = await cancelWhileHeld("early.jpg", (commit, wait) => wait().then(commit));
  await rowOf(page, "early.jpg").getByText("Cancelled.").waitFor();
  early.open();
  await expect(writer.own.mock.results[0].value).rejects.toThrow("cancelled");
  expect(await alice.list(server)).toEqual([]);

  const late = await cancelWhileHeld("late.jpg", (commit, wait) => commit().finally(wait));
  await page.getByText("Cancelling…").waitFor();
  late.open();
  await looksRight(page, "It was published before your cancel arrived.");
  await press(page, "Delete it");
  await rowOf(page, "late.jpg").getByText("Deleted.").waitFor();
  expect(await alice.list(server)).toEqual([]);
});
