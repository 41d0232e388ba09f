import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Agent, fetch } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { noise } from "../support/fixtures.ts";
import { startNginx } from "../support/nginx.ts";
import { alice } from "../support/person.ts";
import { makeCertificate, requireProgram, sepal, startProgram } from "../support/process.ts";
import { freePort, ROOT, scratchDir, sha256 } from "../support/scratch.ts";
import { startSepal } from "../support/sepal.ts";

/** Runs deploy/nginx.conf with only its ports and certificate changed. */
async function behindNginx(server) {
  const dir = await scratchDir();
  const port = await freePort();
  makeCertificate(dir);
  const site = (await readFile(join(ROOT, "deploy/nginx.conf"), "utf8"))
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replace(/listen \[::\].*/, "")
    .replace("127.0.0.1:3000", new URL(server.url).host)
    .replaceAll("/etc/letsencrypt/live/media.example.com", dir);
  await startNginx(dir, site);
  return { port, authority: join(dir, "fullchain.pem") };
}

/** Runs deploy/Caddyfile with only its addresses changed, and with a certificate from Caddy's own authority. */
async function behindCaddy(server) {
  const dir = await scratchDir();
  const port = await freePort();
  const site = (await readFile(join(ROOT, "deploy/Caddyfile"), "utf8")).replace(
    "sepal 3000",
    `127.0.0.1 ${new URL(server.url).port}`,
  );
  const options = [
    "admin off",
    "local_certs",
    "skip_install_trust",
    "auto_https disable_redirects",
    "default_bind 127.0.0.1",
  ];
  await writeFile(join(dir, "Caddyfile"), `{\n${options.join("\n")}\n}\n${site}`);
  startProgram(requireProgram("caddy"), ["run"], {
    cwd: dir,
    env: { HOME: dir, DOMAIN: `127.0.0.1:${port}` },
  });
  return { port, authority: join(dir, ".local/share/caddy/pki/authorities/local/root.crt") };
}

test.each([
  ["nginx", behindNginx],
  ["Caddy", behindCaddy],
])(
  "the configuration for %s passes large uploads, large tokens, ranges, refusals and sepal doctor",
  async (_, start) => {
    const { port, authority } = await start(await startSepal());
    await expect.poll(() => readFile(authority, "utf8")).toContain("END CERTIFICATE");
    const dispatcher = new Agent({ connect: { ca: await readFile(authority) } });
    onTestFinished(() => dispatcher.destroy());
    const url = `https://127.0.0.1:${port}`;
    const through = (path, init) => fetch(url + path, { ...init, dispatcher });
    await expect.poll(async () => (await through("/health")).status).toBe(200);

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

    expect(await sepal(["doctor", url], { env: { NODE_EXTRA_CA_CERTS: authority } })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("0 problems, 0 warnings."),
    });
  },
);

test("keeps an idle connection for longer than Caddy's 2 minutes, so that Caddy never finds it closed", async () => {
  const { headers } = await (await startSepal()).fetch("/health");
  expect(Number(/timeout=(\d+)/.exec(headers.get("keep-alive"))[1])).toBeGreaterThan(125);
});
