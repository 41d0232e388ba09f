import { Hono } from "hono";
import { z } from "zod";
import { adminActions } from "../../actions/admin.ts";
import { isLoopbackHost } from "../../base/address.ts";
import { isRefusal, Refusal } from "../../base/errors.ts";
import { parseInput } from "../../base/input.ts";
import { parseJson } from "../../base/text.ts";
import type { Core } from "../../core.ts";
import { unauthorised } from "../../nostr/authorization.ts";
import { requirePayload } from "../../nostr/http-token.ts";
import type { Admin } from "../../protocol/admin.ts";
import { METHODS, type Method, PLAIN_METHODS } from "../../protocol/nip86.ts";
import { smallBody } from "../common/body.ts";
import type { Env } from "../common/context.ts";
import { requireHttpToken } from "../common/http-token.ts";
import { downloadUrl, publicUrl } from "../common/origin.ts";

const requestShape = z.object({ method: z.string(), params: z.array(z.unknown()).default([]) });

/** NIP-86: management calls, for admins only. */
export function nip86Routes(core: Core): Hono<Env> {
  const { settings } = core;
  return new Hono<Env>().post("/", async (c) => {
    const { incoming } = c.env;
    // A Host header proves nothing, so a token meant for any other server could be replayed here under its name.
    if (!settings.publicUrl && !isLoopbackHost(new URL(publicUrl(incoming, settings)).hostname)) {
      unauthorised("Set SEPAL_PUBLIC_URL on the server to manage it under this name.");
    }
    const token = await requireHttpToken(c, core);
    if (!settings.admins.includes(token.pubkey))
      unauthorised("This key is not in the server's SEPAL_ADMINS.");
    const body = await smallBody(c.env);
    requirePayload(token, body);

    const { method, params } = parseInput(requestShape, parseJson(String(body)), "The body");
    const urls = { base: downloadUrl(incoming, settings), ownUrl: publicUrl(incoming, settings) };
    const admin = adminActions({ core, name: token.pubkey, ...urls });
    try {
      return c.json({ result: await call(admin, method, params) });
    } catch (error) {
      if (isRefusal(error, "malformed")) return c.json({ result: null, error: error.message });
      throw error;
    }
  });
}

async function call(admin: Admin, method: string, params: unknown[]): Promise<unknown> {
  if (method === "supportedmethods") return Object.keys(METHODS);
  if (!Object.hasOwn(METHODS, method))
    throw new Refusal("malformed", "There is no such method. Call supportedmethods for a list.");
  const action = admin[METHODS[method as Method]] as (...params: unknown[]) => Promise<unknown>;
  // JSON has null for a parameter that is left out.
  const result = await action(...params.map((value) => value ?? undefined));
  return method in PLAIN_METHODS || result;
}
