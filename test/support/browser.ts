import axe from "axe-core";
import { chromium } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { requireProgram } from "./process.ts";

/** Tests share it, since it is slow to start. It ends with this process. */
let browser = null;

/** A page in the system's Chromium, with a profile of its own. It can reach nothing but loopback. */
export async function openPage(options = {}) {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  browser ??= chromium.launch({
    executablePath: requireProgram("chromium-headless-shell"),
    args,
    handleSIGTERM: false,
  });
  const context = await (await browser).newContext(options);
  onTestFinished(() => context.close());
  const page = await context.newPage();
  page.setDefaultTimeout(30_000);
  return page;
}

/** Waits for some text, then holds the page to axe in light and dark, on a desktop and a phone. */
export async function looksRight(page, text) {
  await page.getByText(text).filter({ visible: true }).first().waitFor();
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [
    ["dark", 375],
    ["light", 1100],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 760 });
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
    expect(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      `${text} in ${colorScheme}`,
    ).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: `${process.env.SCREENSHOTS}/${String(text).replace(/\W+/g, "-")}-${colorScheme}.png`,
      });
  }
}

export const press = (scope, name) => scope.getByRole("button", { name, exact: true }).first().click();

/** Picks files on the upload page: one by its path, or several from their names and bytes. */
export const choose = (page, files) =>
  page
    .getByLabel("Choose files")
    .setInputFiles(
      typeof files === "string"
        ? files
        : Object.entries(files).map(([name, buffer]) => ({ name, mimeType: "", buffer })),
    );

/** Gives the page a NIP-07 extension that signs as a person, and signs in with it. */
export async function signInAs(page, person, url) {
  await page.exposeFunction("signAsPerson", person.sign);
  await page.addInitScript((pubkey) => {
    window.nostr = { getPublicKey: async () => pubkey, signEvent: (event) => window.signAsPerson(event) };
  }, person.pubkey);
  await page.goto(url);
  await press(page, "Sign in");
  await press(page, "Use a browser extension");
}

/** What a video or an image shows in its middle, in sRGB, with its width and whether any sound was decoded. */
export function watch(page, url) {
  return page.evaluate(async (src) => {
    const isImage = src.endsWith(".jpg");
    const element = document.body.appendChild(document.createElement(isImage ? "img" : "video"));
    Object.assign(element, { src, muted: true, loop: true });
    await (isImage ? element.decode() : element.play());
    if (!isImage) await new Promise((resolve) => element.requestVideoFrameCallback(resolve));
    const canvas = new OffscreenCanvas(9, 9).getContext("2d");
    canvas.drawImage(element, 0, 0, 9, 9);
    const seen = {
      colour: [...canvas.getImageData(4, 4, 1, 1).data.subarray(0, 3)],
      width: element.videoWidth,
      hasSound: element.webkitAudioDecodedByteCount > 0,
    };
    element.remove();
    return seen;
  }, url);
}

export function playAndSeek(page, url) {
  return page.evaluate(async (src) => {
    const video = Object.assign(document.createElement("video"), { src, muted: true });
    await document.body.appendChild(video).play();
    video.currentTime = 2;
    await new Promise((resolve) => video.addEventListener("seeked", resolve));
    return { width: video.videoWidth, isPast: video.currentTime >= 2 };
  }, url);
}
