import { expect, test } from "vitest";
import { noise } from "../../support/fixtures.ts";
import { alice } from "../../support/person.ts";
import { startSepal, verdict } from "../../support/sepal.ts";

function riffChunk(name, ...parts) {
  const length = Buffer.alloc(4);
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  length.writeUInt32LE(body.length);
  return Buffer.concat([Buffer.from(name), length, body]);
}

/** Two seconds of 8 kHz, 16-bit mono, with a title. */
function wav(samples) {
  const format = Buffer.from("01000100401f0000803e000002001000", "hex");
  return riffChunk(
    "RIFF",
    "WAVE",
    riffChunk("fmt ", format),
    riffChunk("LIST", "INFO", riffChunk("INAM", "Secrets\0")),
    riffChunk("data", samples),
  );
}

test("cleans sound on /media with no ffmpeg, as Nostur needs, and gives a plain upload its duration", async () => {
  const server = await startSepal();
  const samples = noise(32_000);
  const { bytes, tags } = await alice.optimise(server, wav(samples));
  expect([tags.m, tags.duration, bytes.includes(samples), bytes.includes("Secret")]).toEqual([
    "audio/wav",
    "2",
    true,
    false,
  ]);
  expect((await alice.keep(server, wav(samples))).nip94).toContainEqual(["duration", "2"]);
});

test("refuses a recording that it cannot clean and points to /upload, which takes it", async () => {
  const server = await startSepal();
  for (const type of ["video/mp4", "video/x-msvideo"]) {
    expect(await verdict(alice.media(server, noise(), { "content-type": type }))).toMatch(
      /^422 .*use \/upload/,
    );
  }
  expect([await server.stored(), await server.spooled()]).toEqual([[], []]);
  expect(await verdict(alice.upload(server, noise(), { "content-type": "video/mp4" }))).toBe("201");
});
