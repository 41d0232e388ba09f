import { unescape as decode } from "node:querystring";

/** Takes any user and password out of a URL, and gives them as Basic authentication. */
export function splitLogin(href: string): { url: URL; headers: { authorization?: string } } {
  const url = new URL(href);
  const login = [url.username, url.password].map((part) => decode(part)).join(":");
  [url.username, url.password] = ["", ""];
  return {
    url,
    headers: login === ":" ? {} : { authorization: `Basic ${Buffer.from(login).toString("base64")}` },
  };
}
