/** Sends the form, and gives the page that it leads to. */
export async function sendNotice(server, fields, headers) {
  const body = new URLSearchParams({ type: "copyright", reason: "It is mine.", ...fields });
  const reply = await fetch(`${server.url}/report`, { method: "POST", body, headers });
  return { status: reply.status, link: reply.url, text: await reply.text() };
}
