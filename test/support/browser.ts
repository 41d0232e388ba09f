import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { requireProgram } from "./process.ts";

/** A page in the system's Chromium, which can reach nothing but loopback. */
export async function openPage(options = {}) {
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  const browser = await chromium.launch({ executablePath: requireProgram("chromium"), args });
  onTestFinished(() => browser.close());
  const page = await (await browser.newContext(options)).newPage();
  page.setDefaultTimeout(30_000);
  return page;
}
