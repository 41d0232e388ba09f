import { randomBytes } from "node:crypto";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { Settings } from "../../settings/schema.ts";
import type { Context } from "../common/context.ts";
import type { Assets } from "./assets.ts";

/** Behind a proxy, the page may be at /media, from where its relative links would lead out. Only the browser can tell. */
const END_IN_SLASH = `history.replaceState(null, "", location.href.replace(/\\/?(?=[?#]|$)/, "/"))`;

/** The upload page and the admin page share one script. The form has none, and brings its own HTML. */
type Page = { name: "home" | "admin" } | { name: "report"; title: string; body: string; status?: number };

export type SendPage = (c: Context, page: Page) => Response;

export function pageSender(settings: Settings, assets: Assets): SendPage {
  return (c, page) => {
    const { name } = page;
    const [nonce, root] = [randomBytes(16).toString("base64"), rootOf(c)];
    const html = `<!doctype html>
<html lang="en" data-page="${name}" data-root="${root}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${name === "report" ? page.title : "Sepal"}</title>
${name === "home" ? `<script nonce="${nonce}">${END_IN_SLASH}</script>` : ""}
<link rel="icon" href="data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'%3E%3Cpath d='M3 21C3 9 9 3 21 3c0 12-6 18-18 18z' fill='%232f7d4f'/%3E%3C/svg%3E">
<link rel="stylesheet" nonce="${nonce}" href="${root}${assets.pathOf("app.css")}">
${name === "report" ? page.body : application(nonce, root, assets)}
`;
    return c.html(html, (("status" in page && page.status) || 200) as ContentfulStatusCode, {
      "Content-Security-Policy": policy(name, nonce, settings),
      "X-Frame-Options": "DENY",
      "Cross-Origin-Opener-Policy": "same-origin",
      "Referrer-Policy": "no-referrer",
      "Cache-Control": "no-store, no-transform",
      Vary: "Accept",
    });
  };
}

/** The way from the request's page to the server's root. */
export function rootOf(c: Context): string {
  return "../".repeat(new URL(c.req.url).pathname.split("/").length - 2) || "./";
}

function application(nonce: string, root: string, assets: Assets): string {
  return `<script type="module" nonce="${nonce}" src="${root}${assets.pathOf("app.js")}"></script>
<noscript>This is Sepal, a media server for Nostr. Its page needs JavaScript; your Nostr app does not need its page. <a href="${root}report">Report a file</a></noscript>`;
}

/** Anyone can upload a script or a style sheet to this origin, so 'self' is trusted only for pictures and data. */
function policy(name: Page["name"], nonce: string, { publicUrl, downloadUrl, s3Redirect }: Settings): string {
  const origins = [...(publicUrl ?? []), downloadUrl].flatMap((url) => (url ? new URL(url).origin : []));
  const media = ["'self'", "data:", ...origins, ...(s3Redirect ? ["https:", "http:"] : [])].join(" ");
  return [
    "default-src 'none'",
    `script-src 'nonce-${nonce}'`,
    `style-src 'nonce-${nonce}'`,
    "worker-src 'none'",
    `img-src ${media}`,
    `media-src ${media}`,
    // Relays, for server lists and remote signers.
    "connect-src 'self' wss: ws:",
    "base-uri 'none'",
    `form-action '${name === "report" ? "self" : "none"}'`,
    "frame-ancestors 'none'",
  ].join("; ");
}
