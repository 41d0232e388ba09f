import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startSepal } from "../../support/sepal.ts";

test.each(["/", "/admin", "/admin/"])(
  "%s trusts only its own nonce for script, cannot be framed, and loads under 100 KB of it",
  async (path) => {
    const server = await startSepal();
    const reply = await server.fetch(path);
    const [, nonce, src] = /<script type="module" nonce="(.+?)" src="(.+?)">/.exec(await reply.text());
    const policy = reply.headers.get("content-security-policy").split("; ");
    expect(policy).toEqual(
      expect.arrayContaining([`script-src 'nonce-${nonce}'`, "worker-src 'none'", "frame-ancestors 'none'"]),
    );
    expect((await server.fetch(path)).headers.get("content-security-policy")).not.toContain(nonce);

    const script = await fetch(new URL(src, server.url + path));
    expect([script.status, script.headers.get("content-encoding")]).toEqual([200, "gzip"]);
    expect(gzipSync(await script.text()).length).toBeLessThan(100_000);
  },
);
