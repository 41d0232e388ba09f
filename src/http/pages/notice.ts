import { Hono } from "hono";
import { html } from "hono/html";
import { formatInstant } from "../../base/units.ts";
import type { Core } from "../../core.ts";
import {
  NOTICE_TYPES,
  type NoticeForm,
  type NoticeOutcome,
  noticeFiling,
  noticeFormOf,
  readOutcomes,
} from "../../moderation/notices.ts";
import { reportFiler } from "../../moderation/reports.ts";
import { smallBody } from "../common/body.ts";
import { type Context, type Env, requesterOf } from "../common/context.ts";
import { publicUrl } from "../common/origin.ts";
import { errorReplyFor } from "../common/refusals.ts";
import { rootOf, type SendPage } from "./page.ts";

type Html = ReturnType<typeof html>;

const TYPES: Record<(typeof NOTICE_TYPES)[number], string> = {
  copyright: "It infringes a copyright",
  illegal: "It is illegal",
  nudity: "Nudity",
  impersonation: "Impersonation",
  malware: "Malware",
  spam: "Spam",
  profanity: "Hateful or abusive",
  other: "Something else",
};

const OUTCOMES: Record<NoticeOutcome, string> = {
  waiting: "The operator has not decided yet.",
  hidden: "The operator has hidden the file. It is no longer served.",
  removed: "The operator has removed the file.",
  deleted: "The file has been deleted.",
  kept: "The operator has looked at the file, and decided that it stays.",
};

/** The form by which anyone can report a file, with no key and no script. `html` escapes all that is put into it. */
export function noticeRoutes(core: Core, sendPage: SendPage): Hono<Env> {
  const { admission, catalogue, disk, settings } = core;
  const fileReport = reportFiler(catalogue, disk);
  const send = (c: Context, title: string, content: Html, status?: number): Response => {
    const body = html`<header><h1>${title}</h1></header><main>${content}</main><footer><a href="${rootOf(c)}">Upload page</a></footer>`;
    return sendPage(c, { name: "report", title, body: String(body), status });
  };

  return new Hono<Env>()
    .get("/report", (c) => send(c, "Report a file", form(noticeFormOf(new URL(c.req.url).searchParams))))
    .post("/report", async (c) => {
      const typed = noticeFormOf(new URLSearchParams(String(await smallBody(c.env))));
      try {
        const sender = requesterOf(c, settings, undefined);
        await admission.admitReporter(sender);
        const [id, filing] = await noticeFiling(catalogue.db, typed, sender.address);
        await fileReport(filing, sender.address);
        return c.redirect(`${rootOf(c)}report/${id}`, 303);
      } catch (error) {
        const { code, status, message, retryAfter } = errorReplyFor(error);
        if (code === "bug") throw error;
        if (retryAfter) c.header("Retry-After", String(retryAfter));
        return send(c, "Report a file", form(typed, core.reword(message)), status);
      }
    })
    .get("/report/:id", async (c) => {
      const id = c.req.param("id");
      const files = await readOutcomes(catalogue.db, id);
      if (!files[0])
        return send(
          c,
          "No such notice",
          html`<p>The link is incomplete, or the file was deleted some time ago.</p>`,
          404,
        );
      const link = `${publicUrl(c.env.incoming, settings)}/report/${id}`;
      return send(
        c,
        "Your notice",
        html`
        <section class="card stack">
          <p>It was received on ${formatInstant(new Date(files[0].reportedAt))}. Keep this private link to see what comes of it:</p>
          <a href="${link}">${link}</a>
        </section>
        <ul class="stack">
          ${files.map(({ sha256, outcome }) => html`<li class="card stack"><strong>${OUTCOMES[outcome]}</strong><small>${sha256}</small></li>`)}
        </ul>`,
      );
    });
}

/** Whatever goes wrong, it comes back as it was typed. */
function form({ url, type, reason, name, contact }: NoticeForm, problem?: string): Html {
  const option = (value: (typeof NOTICE_TYPES)[number]): Html =>
    html`<option value="${value}" ${value === type ? "selected" : ""}>${TYPES[value]}</option>`;
  return html`
    <form class="card stack notice" method="post">
      <p>Tell the operator of this server about a file that should not be here. Only its admins see what you write.</p>
      ${problem && html`<p class="problem" role="alert">Not sent. ${problem}</p>`}
      <label class="field">The file's link. For several, put each on a line of its own.
        <textarea name="url" rows="2" required>${url}</textarea></label>
      <label class="field">What is wrong
        <select name="type" required><option value="">Choose…</option>${NOTICE_TYPES.map(option)}</select></label>
      <label class="field">Your reason, in up to 5,000 characters
        <textarea name="reason" rows="7" required>${reason}</textarea></label>
      <label class="field">Your name (optional)<input name="name" autocomplete="name" value="${name}"></label>
      <label class="field">How to reach you, such as an email address (optional)<input name="contact" value="${contact}"></label>
      <small>By sending this, you state that you believe it to be accurate and complete. Your network address is kept while it is open.</small>
      <div class="row"><button class="primary">Send</button></div>
    </form>`;
}
