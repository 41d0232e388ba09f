/** On every reply, errors too. */
export const CORS_HEADERS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Expose-Headers": "*",
};

export function preflight(): Response {
  return new Response(null, {
    status: 204,
    headers: {
      // The wildcard does not cover Authorization.
      "Access-Control-Allow-Headers": "Authorization, *",
      "Access-Control-Allow-Methods": "GET, HEAD, PUT, POST, DELETE",
      "Access-Control-Max-Age": "86400",
    },
  });
}
