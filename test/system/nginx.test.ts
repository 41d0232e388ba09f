import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Agent, fetch } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { alice } from "../support/person.ts";
import { requireProgram } from "../support/process.ts";
import { freePort, ROOT, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

/** Runs deploy/nginx.conf with only its ports and certificate changed. */
async function behindNginx(server) {
  const dir = await scratchDir();
  const port = await freePort();
  const certificate = [
    "-subj",
    "/CN=localhost",
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-keyout",
    "privkey.pem",
    "-out",
    "fullchain.pem",
  ];
  execFileSync(requireProgram("openssl"), ["req", "-x509", "-newkey", "rsa:2048", "-nodes", ...certificate], {
    cwd: dir,
    stdio: "ignore",
  });
  const site = (await readFile(join(ROOT, "deploy/nginx.conf"), "utf8"))
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replace(/listen \[::\].*/, "")
    .replace("127.0.0.1:3000", new URL(server.url).host)
    .replaceAll("/etc/letsencrypt/live/media.example.com", dir);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir}/tmp;`)
    .join(" ");
  await writeFile(
    join(dir, "nginx.conf"),
    `daemon off; pid ${dir}/pid; events {} http { access_log off; ${temporary} ${site} }`,
  );
  const nginx = spawn(
    requireProgram("nginx", "nginx-light"),
    ["-e", "stderr", "-c", join(dir, "nginx.conf")],
    { stdio: "inherit" },
  );
  const dispatcher = new Agent({ connect: { ca: await readFile(join(dir, "fullchain.pem")) } });
  onTestFinished(async () => {
    await dispatcher.destroy();
    nginx.kill();
    await once(nginx, "exit");
  });
  const url = `https://127.0.0.1:${port}`;
  const through = (path, init) => fetch(url + path, { ...init, dispatcher });
  await expect.poll(async () => (await through("/health")).status).toBe(200);
  return { url, through };
}

test("the documented nginx configuration passes large uploads, large tokens, ranges and refusals", async () => {
  const { url, through } = await behindNginx(await startSepal());
  const body = noise(20_000_000);
  const hash = sha256(body);
  const authorization = alice.token("upload", [
    hash,
    ...Array.from({ length: 200 }, (_, i) => sha256(String(i))),
  ]);

  const uploaded = await through("/upload", { method: "PUT", body, headers: { authorization } });
  expect((await uploaded.json()).url).toBe(`${url}/${hash}.bin`);
  expect(sha256(Buffer.from(await (await through(`/${hash}`)).arrayBuffer()))).toBe(hash);

  const part = await through(`/${hash}`, { headers: { range: "bytes=0-1" } });
  expect([part.status, part.headers.get("access-control-allow-origin")]).toEqual([206, "*"]);

  const refused = await through("/upload", { method: "PUT", body });
  expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([401, "*"]);
});
