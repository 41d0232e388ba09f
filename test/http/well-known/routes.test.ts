import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchDir } from "../../support/scratch.ts";
import { json, startSepal } from "../../support/sepal.ts";

async function startWith(name, content, options = {}) {
  const dataDir = await scratchDir();
  await mkdir(join(dataDir, ".well-known/nostr"), { recursive: true });
  await writeFile(join(dataDir, ".well-known", name), content);
  return startSepal({ ...options, dataDir });
}

const nip96Of = (server) => json(server.fetch("/.well-known/nostr/nip96.json"));

test("nip96.json has standard keys only, absolute URLs and live limits, whatever the operator's file says", async () => {
  const written = {
    tos_url: "https://a.example/terms",
    api_url: "/old",
    motto: "hi",
    plans: { free: { name: "Café", max_byte_size: 1 } },
  };
  const utf16 = Buffer.from(`\uFEFF${JSON.stringify(written)}`, "utf16le");
  const server = await startWith("nostr/nip96.json", utf16, {
    maxUploadSize: 5000,
    downloadUrl: "https://cdn.example",
  });
  expect(await nip96Of(server)).toEqual({
    api_url: `${server.url}/nip96`,
    download_url: "https://cdn.example/nip96",
    supported_nips: [94, 96, 98],
    tos_url: "https://a.example/terms",
    plans: {
      free: {
        name: "Café",
        is_nip98_required: true,
        max_byte_size: 5000,
        file_expiration: [0, 0],
        media_transformations: expect.any(Object),
      },
    },
  });
});

test("delegates to another server", async () => {
  const server = await startWith("nostr/nip96.json", '{"delegated_to_url": "https://b.example"}');
  expect(await nip96Of(server)).toEqual({ api_url: "", delegated_to_url: "https://b.example" });
});

test("adds the media block to the operator's NIP-05 names", async () => {
  const server = await startWith(
    "nostr.json",
    '{"names": {"_": "ab"}, "media": {"contentPolicy": {"allowAdultContent": true}}}',
  );
  expect(await json(server.fetch("/.well-known/nostr.json?name=_"))).toEqual({
    names: { _: "ab" },
    media: {
      apiPath: `${server.url}/api`,
      mediaPath: server.url,
      acceptedMimetypes: expect.arrayContaining(["image/heic"]),
      contentPolicy: { allowAdultContent: true, allowViolentContent: false },
    },
  });
});

test("names a file that is wrong, and what is wrong in it", async () => {
  await expect(startWith("nostr.json", "{oops")).rejects.toThrow(/nostr\.json is not valid/);
  await expect(startWith("nostr/nip96.json", '{"tos_url": 5}')).rejects.toThrow(
    /nip96\.json is not valid: tos_url/,
  );
});

test.each([
  [
    "nostr/nip96.json",
    { tosUrl: "https://a.example", api_url: "/old" },
    "tosUrl is ignored. Did you mean tos_url?",
  ],
  [
    "nostr.json",
    { names: {}, media: { contentPolicy: { allowAdultcontent: true } } },
    "mean allowAdultContent?",
  ],
])("warns of a misspelt key in %s, and of no other", async (name, written, warning) => {
  const { logLines } = await startWith(name, JSON.stringify(written));
  expect(logLines.filter((line) => line.includes("is ignored"))).toEqual([expect.stringContaining(warning)]);
});
