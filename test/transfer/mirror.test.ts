import { Actions, createUploadAuth } from "blossom-client-sdk";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseRange } from "../../src/base/address.ts";
import { mayDial } from "../../src/transfer/guard.ts";
import { noise } from "../support/fixtures.ts";
import { startOrigin } from "../support/origin.ts";
import { alice, bob } from "../support/person.ts";
import { sha256 } from "../support/scratch.ts";
import { json, startSepal, verdict } from "../support/sepal.ts";

const LOOPBACK = { fetchAllow: ["127.0.0.1"] };
const redirectTo = (location) => (response) => response.writeHead(302, { location }).end();

describe("mayDial", () => {
  test.each([
    ..."0.0.0.0 10.1.2.3 100.64.0.1 127.8.8.8 169.254.0.1 172.31.0.1 192.0.0.8 192.168.0.1 198.18.0.1 224.0.0.1 255.255.255.255".split(
      " ",
    ),
    ..."::  ::1 ::7f00:1 ::ffff:10.0.0.1 ::ffff:7f00:1 64:ff9b::a00:1 2001::1 2001:db8::1 2002:a00:1:: fd00::1 fe80::1%eth0 fec0::1 ff02::1".split(
      / +/,
    ),
    ...["0x7f.1", "example.com", ""],
  ])("refuses %j", (address) => expect(mayDial(address, [])).toBe(false));

  test.each(["11.0.0.1", "172.32.0.1", "2600::1", "::ffff:11.0.0.1"])("takes %s", (address) =>
    expect(mayDial(address, [])).toBe(true),
  );

  test("takes what the operator allows, and no more", () => {
    const allowed = [parseRange("10.0.0.0/24")];
    expect(["10.0.0.9", "::ffff:10.0.0.9", "10.0.1.9"].map((address) => mayDial(address, allowed))).toEqual([
      true,
      true,
      false,
    ]);
  });

  test("judges an IPv4 address alike in every IPv6 dress", () => {
    fc.assert(
      fc.property(fc.ipV4(), (address) => {
        expect([mayDial(`::ffff:${address}`, []), mayDial(`64:ff9b::${address}`, [])]).toEqual(
          Array(2).fill(mayDial(address, [])),
        );
      }),
    );
  });
});

test("blossom-client-sdk uploads to one Sepal and mirrors to another", async () => {
  const [first, second] = [await startSepal(), await startSepal(LOOPBACK)];
  const bytes = noise(2_000_000);
  const onAuth = (_, hash) => createUploadAuth(async (draft) => alice.sign(draft), hash);
  const results = await Actions.multiServerUpload(
    [first.url, second.url],
    new Blob([bytes], { type: "application/x-thing" }),
    { onAuth },
  );
  expect(results.get(second.url)).toMatchObject({
    type: "application/x-thing",
    sha256: sha256(await second.bytes(sha256(bytes))),
  });
  expect(
    second.logLines
      .map((line) => JSON.parse(line))
      .filter(({ method }) => method === "PUT")
      .map(({ path, status }) => `${path} ${status}`),
  ).toEqual(["/mirror 401", "/mirror 201"]);
});

test("follows redirects with no credentials, and downloads nothing that is live here", async () => {
  const origin = await startOrigin({ "/moved": redirectTo("/a.css"), "/a.css": "a {}" });
  const server = await startSepal(
    LOOPBACK,
    {},
    { resolve: async () => [{ address: "127.0.0.1", family: 4 }] },
  );
  const url = `http://user:password@origin.test:${origin.port}/moved`;
  expect(await verdict(alice.mirror(server, url, [sha256("other"), sha256("a {}")]))).toBe("201");
  expect(await json(bob.mirror(server, url, sha256("a {}")))).toMatchObject({ sha256: sha256("a {}") });
  expect(origin.requests.map(({ path, headers }) => [path, headers.authorization])).toEqual([
    ["/moved", undefined],
    ["/a.css", undefined],
  ]);
  expect(await bob.list(server)).toHaveLength(1);
});

test("never dials a private address, by number, by name or by redirect", async () => {
  const inside = await startOrigin({ "/": "secret" });
  const closed = await startSepal({}, {}, { resolve: async () => [{ address: "127.0.0.1", family: 4 }] });
  for (const host of ["127.0.0.1", "2130706433", "[::ffff:127.0.0.1]", "inside.test"]) {
    expect(await verdict(alice.mirror(closed, `http://${host}:${inside.port}/`, sha256("secret")))).toMatch(
      /^403/,
    );
  }
  const outside = await startOrigin({
    "/": redirectTo(`http://127.0.0.2:${inside.port}/`),
    "/file": redirectTo("file:///etc/hostname"),
  });
  const server = await startSepal(LOOPBACK);
  expect(await verdict(alice.mirror(server, outside.url, sha256("secret")))).toMatch(/^403/);
  expect(await verdict(alice.mirror(server, `${outside.url}/file`, sha256("secret")))).toMatch(/^502/);
  expect(await verdict(alice.mirror(server, "file:///etc/hostname", sha256("secret")))).toMatch(/^400/);
  expect(inside.requests).toEqual([]);
});

test("bounds an origin's size, redirects and silence, and repeats nothing that it said", async () => {
  const origin = await startOrigin({
    "/other": "other bytes",
    "/large": (response) => response.write(noise(300_000)),
    "/loop": redirectTo("/loop"),
    "/silent": () => {},
    "/stalls": (response) => response.write("half"),
  });
  const server = await startSepal({ ...LOOPBACK, maxUploadSize: 100_000 }, { originSilence: 500 });
  const failed = "502 The file could not be fetched from that URL.";
  const verdicts = ["/other", "/large", "/missing", "/loop", "/silent", "/stalls"].map((path) =>
    verdict(alice.mirror(server, origin.url + path, sha256("wanted"))),
  );
  expect(await Promise.all(verdicts)).toEqual([
    "409 The file at that URL does not have the expected SHA-256.",
    "413 The file at that URL is over this server's size limit.",
    ...Array(4).fill(failed),
  ]);
  expect(origin.requests.filter(({ path }) => path === "/loop")).toHaveLength(6);
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
});
