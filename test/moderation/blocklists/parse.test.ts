import { expect, test } from "vitest";
import { ListReader } from "../../../src/moderation/blocklists/parse.ts";
import { sha256 } from "../../support/scratch.ts";

const HASHES = { A: sha256("a"), B: sha256("b"), K: sha256("a key") };

/** `<A>` stands for a hash, and the result names them likewise. */
function read(text) {
  const reader = new ListReader();
  const nameOf = (hash) => Object.keys(HASHES).find((name) => HASHES[name] === hash);
  const lines = text.replace(/<(\w)>/g, (_, name) => HASHES[name]).split("\n");
  const entries = lines
    .flatMap((line) => reader.read(line))
    .map(({ hash, kind }) => `${kind ?? "bare"} ${nameOf(hash)}`);
  return [...new Set(entries), ...(reader.skipped ? [`${reader.skipped} skipped`] : [])].join(", ");
}

test.each([
  ["<A>\n\n  <B>  ", "bare A, bare B"],
  [`0x${HASHES.A.toUpperCase()}`, "bare A"],
  ["# <K>\n// notes\n<A> # was <K>", "bare A"],
  ["pdq <A>\nSHA256:<B>", "pdq A, sha256 B"],
  ["<A> pdq\nvideo_md5 0cc175b9c0f1b6a831c399e269772661\nvpdq <K>", "pdq A, 2 skipped"],
  ["<A>  <K>.jpg\n<B> *my pdq notes.png", "bare A, bare B"],
  ["SHA256 (pdq.jpg) = <A>", "sha256 A"],
  ["https://media.example/<K>/<A>.jpg", "sha256 A"],
  ['[\n  "<A>",\n  "<B>"\n]', "bare A, bare B"],
  ["<A>,100,photo.jpg", "bare A"],
  ["hash=<A>,quality=49\nhash=<B>,quality=50", "bare B, 1 skipped"],
  ["pdq,quality\n<A>,1.0E+2\n<B>,３", "pdq A, 1 skipped"],
  ['Reason;Uploader;SHA-256\n"spam; #1";<K>;<A>\nnone;<K>;\nTotal: 2', "sha256 A, 2 skipped"],
  ["sha256\tpdq_hash\n<A>\t<B>", "sha256 A, pdq B"],
  ["signal_type,hash,pubkey\npdq,<A>,<K>\nsha256,<B>,<K>", "pdq A, sha256 B"],
  ["Our hashes,,\nid,picture\n1,<A>", "bare A"],
  ["PDQ hashes\n<A>\nSHA-256\n<B>", "pdq A, sha256 B"],
  ["note,sha256\n,<A>", "sha256 A"],
  ["# SHA-256\n<A>\n# md5 is not kept\n# PDQ\n<B>", "sha256 A, pdq B"],
  ["Type: SHA-256\n<A>\nPictures, PDQ\n<B>", "sha256 A, pdq B"],
  ["SHA-256\n<A>\nPDQ hashes (quality 50 or more)\n<B>\nBLAKE3\n<K>", "sha256 A, pdq B, 1 skipped"],
  ['{"type": "pdq", "hash": "<A>"}\n{"hash": "<B>", "type": "sha256"}', "pdq A, sha256 B"],
  ["id,sha256,note\n1,<A>,\n2,,no hash yet\n3,,pdq only\n4,<B>,", "sha256 A, sha256 B, 2 skipped"],
  ["sha256:<A> pdq:<B>", "sha256 A, pdq B"],
  ["PDQ hashes\nhttps://example.com/<K>.jpg <A>", "pdq A"],
  ["hash,reporter,md5\n<A>,Blake,", "bare A"],
  ["| hash | note |\n|---|---|\n| <A> | x |", "bare A"],
  ["note,sha256\nspam; also | scam,<A>\ntab\there,<B>", "sha256 A, sha256 B"],
  ["note;uploader;sha256\nspam, scam;<K>;<A>", "sha256 A"],
  ["sha256,note\n<A>,spam, scam\nnote;pdq\nx, y;<B>", "sha256 A, pdq B"],
])("reads %j", (text, entries) => {
  expect(read(text)).toBe(entries);
});

test.each([
  ["<A>\n<B>,<K>", /^Line 2 has several hashes/],
  ["pdq\n<B> <K>", /^Line 2 has several hashes/],
  [`<A>\n\n${HASHES.B.slice(1)}`, /^Line 3 has "\w{63}", which is not 64 hex digits/],
  ["hash,note\n1.23457E+63,x", /^Line 2 has "1.23457e\+63"/],
  [`sha256,pdq\n<A>,${HASHES.B.slice(1)}`, /^Line 2 has "\w{63}"/],
  ["note,sha256\nspam, scam,<A>", /^Line 2 has more cells than there are headings/],
  ["x".repeat(100_001), /^Line 1 is over/],
])("stops at what could be misread (%#)", (text, message) => {
  expect(() => read(text)).toThrow(message);
});
