import { Hono } from "hono";
import type { Core } from "../../blobs/core.ts";
import type { Env } from "../context.ts";
import { health, ready } from "./health.ts";

export function operatingRoutes(core: Core): Hono<Env> {
  return new Hono<Env>()
    .get("/", (c) => c.text("This is Sepal, a media server for Nostr.\n"))
    .get("/health", health)
    .get("/ready", ready(core));
}
