import { Hono } from "hono";
import type { Core } from "../../core.ts";
import type { Env } from "../common/context.ts";
import { ASSET_TYPES, type AssetName, Assets } from "./assets.ts";
import { noticeRoutes } from "./notice.ts";
import { pageSender } from "./page.ts";

/** The upload page and the admin page, which talk to the server through its public API alone, and the form for notices. */
export function pageRoutes(core: Core): Hono<Env> {
  const assets = new Assets();
  const sendPage = pageSender(core.settings, assets);
  const routes = new Hono<Env>()
    .get("/", (c) => sendPage(c, { name: "home" }))
    .get("/admin", (c) => sendPage(c, { name: "admin" }))
    .route("/", noticeRoutes(core, sendPage));
  for (const name of Object.keys(ASSET_TYPES) as AssetName[])
    routes.get(`/assets/${name}`, (c) => assets.send(c, name));
  return routes;
}
