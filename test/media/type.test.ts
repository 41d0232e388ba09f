import { expect, test } from "vitest";
import { noise, tinyPng } from "../support/fixtures.ts";
import { admin, alice, bob, form } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal } from "../support/sepal.ts";

const zip = () => Buffer.concat([Buffer.from("PK\x03\x04"), Buffer.alloc(40), noise()]);
const segment = () =>
  Buffer.concat([1, 2, 3, 4].map(() => Buffer.concat([Buffer.from([0x47, 0x40, 0]), noise(185)])));

test("gives each blob the type that its bytes and its label call for", async () => {
  const server = await startSepal();
  const cases = [
    [tinyPng(), "text/html", "image/png", "png"],
    [tinyPng(), "image/jpeg", "image/png", "png"],
    [zip(), "application/vnd.android.package-archive", "application/vnd.android.package-archive", "apk"],
    [zip(), "application/octet-stream", "application/zip", "zip"],
    ["a { color: red }", 'Text/CSS; q=1; charset="UTF-8"', "text/css; charset=utf-8", "css"],
    ["BMW owners' club", "text/plain", "text/plain", "txt"],
    ["%PDF-1.7 and so on", "application/x-www-form-urlencoded", "application/pdf", "pdf"],
    ['<?xml version="1.0"?><svg/>', "", "image/svg+xml", "svg"],
    ["<!DOCTYPE html><p>Hi", "", "text/html", "html"],
    ["#EXTM3U\n#EXT-X-VERSION:3\n", "text/plain", "application/vnd.apple.mpegurl", "m3u8"],
    [segment(), "text/vnd.trolltech.linguist", "video/mp2t", "ts"],
    [Buffer.concat([Buffer.from([0xff, 0xfb]), noise()]), "image/jpg", "image/jpeg", "jpg"],
    [noise(), "not a type", "application/octet-stream", "bin"],
  ];
  for (const [bytes, label, type, extension] of cases) {
    const descriptor = await alice.publish(server, bytes, { "content-type": label });
    expect([descriptor.type, descriptor.url.split(".").at(-1)]).toEqual([type, extension]);
  }
});

test("lets a vague type give way to a later upload's, and never a specific one", async () => {
  const server = await startSepal();
  const served = async (person, label) => {
    const { url } = await person.publish(server, "a {}", { "content-type": label });
    return (await fetch(url)).headers.get("content-type");
  };
  expect(await served(alice, "text/plain")).toBe("text/plain");
  expect(await served(bob, "text/css")).toBe("text/css");
  expect(await served(bob, "text/html")).toBe("text/css");
});

test("names the charset of text that is UTF-8 and more than ASCII, wherever in it that shows", async () => {
  const server = await startSepal();
  const padding = "a".repeat(100_000);
  const cases = [
    ["café", "text/plain", "text/plain; charset=utf-8"],
    [`${padding}é`, "text/html", "text/html; charset=utf-8"],
    [Buffer.concat([Buffer.from(`é${padding}`), Buffer.of(0xe9)]), "text/plain", "text/plain"],
    ["thé", "text/plain; charset=iso-8859-1", "text/plain; charset=iso-8859-1"],
  ];
  for (const [bytes, label, type] of cases) {
    const { url } = await alice.publish(server, bytes, { "content-type": label });
    expect((await fetch(url)).headers.get("content-type")).toBe(type);
  }
});

test("gives types their usual extensions where the registry has none, or one that apps do not know", async () => {
  const server = await startSepal();
  const usual = {
    "application/vnd.debian.binary-package": "deb",
    "application/zstd": "zst",
    "audio/webm": "webm",
  };
  for (const [type, extension] of Object.entries(usual)) {
    const { url } = await alice.publish(server, noise(), { "content-type": type });
    expect([url.split(".").at(-1), (await fetch(url)).headers.get("content-type")]).toEqual([
      extension,
      type,
    ]);
  }
});

test("gives a file whose type has no extension its own, in every URL that names it", async () => {
  const server = await startSepal();
  const send = async (bytes, name, path = "/nip96") =>
    json(alice.signedFetch(server, "POST", path, { body: form({ file: new File([bytes], name) }) }));
  const urlOf = async (bytes, name) => Object.fromEntries((await send(bytes, name)).nip94_event.tags).url;
  const program = noise();
  const url = await urlOf(program, "Tool.AppImage");
  expect([url, await server.bytes(url)]).toEqual([`${server.url}/${sha256(program)}.AppImage`, program]);
  expect((await alice.list(server))[0].url).toBe(url);
  expect((await send(program, "Tool.AppImage", "/api/upload")).data.link).toMatch(/\/Tool\.AppImage$/);
  expect(JSON.stringify(await admin.call(server, "takedown", sha256(program)))).toContain(url);

  expect(await urlOf(zip(), "Tool.AppImage")).toMatch(/\.zip$/);
  for (const name of ["Tool", ".hidden", "a.b c", "a.b?c"])
    expect(await urlOf(noise(), name)).toMatch(/\.bin$/);
});
