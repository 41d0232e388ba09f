/** On every reply, errors too. */
export const CORS_HEADERS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Expose-Headers": "*",
};

/** `allow` is for an app that asks from script what a route takes. */
export function preflight(allow?: string): Response {
  return new Response(null, {
    status: 204,
    headers: {
      // The wildcard does not cover Authorization.
      "Access-Control-Allow-Headers": "Authorization, *",
      "Access-Control-Allow-Methods": "GET, HEAD, PUT, POST, PATCH, DELETE, OPTIONS",
      "Access-Control-Max-Age": "86400",
      ...(allow && { Allow: allow }),
    },
  });
}
