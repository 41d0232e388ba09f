// The least that a node:http server can do for each row of the benchmark.
import { createHash, randomUUID } from "node:crypto";
import { createReadStream, createWriteStream, existsSync, readFile, readFileSync } from "node:fs";
import { rename } from "node:fs/promises";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import postgres from "postgres";
import sharp from "sharp";
import { verifiedEvent } from "../dist/nostr/event.js";
import { fsyncPath } from "../dist/store/durable.js";

const [dataDir, scratch, port, remembers] = process.argv.slice(2);
const sql = postgres({
  host: `${dataDir}/postgres`,
  username: "sepal",
  database: "postgres",
  backoff: () => 0.1,
});
await sql`create table if not exists public.bare (sha256 text primary key, pubkey text, size bigint)`;
sharp.cache(false);
const remembered = new Map();

function read(request, response) {
  const hash = request.url.slice(1);
  const path = `${dataDir}/blobs/${hash.slice(0, 2)}/${hash}`;
  if (request.headers.range) {
    const [start, end] = request.headers.range.match(/\d+/g).map(Number);
    return createReadStream(path, { start, end, highWaterMark: 2 ** 20 }).pipe(
      response.writeHead(206, { "Content-Length": end + 1 - start }),
    );
  }
  if (remembers !== "true") return readFile(path, (_, bytes) => response.end(bytes));
  if (!remembered.has(hash)) remembered.set(hash, existsSync(path) && readFileSync(path));
  const bytes = remembered.get(hash) || "";
  response.writeHead(bytes ? 200 : 404, { "Content-Length": bytes.length }).end(bytes);
}

/** Verifies, hashes, fsyncs and commits. */
async function upload(request, response) {
  const { pubkey } = verifiedEvent(JSON.parse(atob(request.headers.authorization.slice(6))));
  const hash = createHash("sha256");
  const draft = `${scratch}/${randomUUID()}`;
  const file = createWriteStream(draft, { flush: true, highWaterMark: 2 ** 20 });
  await pipeline(
    request.on("data", (chunk) => hash.update(chunk)),
    file,
  );
  const sha256 = hash.digest("hex");
  await rename(draft, `${scratch}/${sha256}`);
  await fsyncPath(scratch);
  await sql`insert into public.bare values (${sha256}, ${pubkey}, ${file.bytesWritten})`;
  response.end(JSON.stringify({ sha256 }));
}

/** sharp alone, at Sepal's settings. */
async function convert(request, response) {
  const webp = await sharp(await buffer(request))
    .autoOrient()
    .resize(1440, 1440, { fit: "inside" })
    .webp({ quality: 80, effort: 2 })
    .toBuffer();
  response.end(JSON.stringify({ type: "image/webp", size: webp.length }));
}

createServer((request, response) => {
  if (request.url === "/health") response.end();
  else (request.method !== "PUT" ? read : request.url === "/media" ? convert : upload)(request, response);
}).listen(Number(port), "127.0.0.1");
