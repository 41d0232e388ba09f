// A catalogue of any size, and the work whose cost must not grow with it. The growth benchmark and test share it.
import { createHash, randomBytes } from "node:crypto";
import { finalizeEvent, generateSecretKey } from "nostr-tools/pure";
import { adminActions } from "../dist/actions/admin.js";
import { runTranscode } from "../dist/blobs/derive/transcodes.js";
import { collect } from "../dist/blobs/remove/collector.js";
import { expire } from "../dist/blobs/remove/expiry.js";
import { applyRetention } from "../dist/blobs/remove/retention.js";
import { hashNextPicture } from "../dist/moderation/pictures/hashing.js";
import { METHODS } from "../dist/protocol/nip86.js";
import { retention } from "../dist/settings/rules.js";
import { scrub } from "../dist/upkeep/scrub.js";

export const hashOf = (value) => createHash("sha256").update(value).digest("hex");

/** Each blob is a picture and has an owner, and one owner has a tenth of them. One in ten has a variant, a report, a ban or a log entry, or is hidden. */
export async function fill(sql, rows) {
  await sql.unsafe(`
    create function pg_temp.h(value text) returns text return encode(sha256(value::bytea), 'hex');
    create temp view n as select n, pg_temp.h(n::text) as sha256 from generate_series(1, ${rows}) n;
    insert into sepal.blobs (sha256, size, type, state) select sha256, 0, 'image/png', 'stored' from n order by 1;
    insert into sepal.ownerships (sha256, pubkey, type, uploaded_at)
      select sha256, pg_temp.h('owner' || case when n % 10 = 0 then 0 else n / 10 end), 'image/png', now() - n * interval '1s' from n;
    insert into sepal.accounts (pubkey, files) select pubkey, count(*) from sepal.ownerships group by 1;
    insert into sepal.variants select sha256, 'thumb', pg_temp.h((n - 1)::text), sha256 from n where n % 10 = 0;
    insert into sepal.optimisations select pg_temp.h('original' || n), 'image', sha256 from n where n % 10 = 1;
    insert into sepal.reports (sha256, reporter, type, reported_at) select sha256, sha256, 'spam', now() - n * interval '1s' from n where n % 10 = 2;
    insert into sepal.hash_bans select pg_temp.h('ban' || n), sha256 from n where n % 10 = 3;
    insert into sepal.pictures (sha256, hashes, keys)
      select sha256, decode(repeat(sha256, 8), 'hex'),
        array(select (i << 16) | ('x' || substr(sha256, 4 * i + 1, 4))::bit(16)::int from generate_series(0, 15) i) from n;
    insert into sepal.audit_log (actor, action, target) select 'admin', 'banevent', sha256 from n where n % 10 = 4;
    insert into sepal.hidden_blobs (sha256, named, hidden_at) select sha256, sha256, now() - n * interval '1s' from n where n % 10 = 5 and n > 1000;
    insert into sepal.withheld_uploads select sha256, pubkey, uploaded_at from sepal.ownerships join sepal.hidden_blobs using (sha256);
    analyze`);
}

/** The server must have `list: "public"`. */
export function workOn({ url, core }) {
  const { catalogue } = core;
  const key = generateSecretKey();
  const request = async (path, init) => {
    const reply = await fetch(url + path, init);
    if (!reply.ok) throw new Error(`${path} gave ${reply.status}`);
    await reply.arrayBuffer();
  };
  const admin = adminActions({ core, name: "bench", base: url });
  const list = (method, page) => () => admin[METHODS[method]]({ limit: 50, ...page });
  const stop = new AbortController().signal;
  const retain = applyRetention(catalogue, retention("image/*=10y"));
  let cold = 0;

  return {
    "cold look-up": () => request(`/${hashOf(String(++cold))}`, { method: "HEAD" }),
    upload() {
      const body = randomBytes(100).toString("hex");
      const tags = [
        ["t", "upload"],
        ["x", hashOf(body)],
        ["expiration", "9999999999"],
      ];
      const token = btoa(
        JSON.stringify(finalizeEvent({ kind: 24_242, created_at: 0, content: "", tags }, key)),
      );
      return request("/upload", { method: "PUT", body, headers: { authorization: `Nostr ${token}` } });
    },
    "list page": () => request(`/list/${hashOf("owner0")}?limit=50&cursor=${hashOf("50000")}`),
    "admin: uploads": list("listblobs"),
    "admin: one key's uploads": list("listblobs", { pubkey: hashOf("owner0") }),
    "admin: search by hash": list("listblobs", { sha256: hashOf("original11") }),
    "admin: reports": list("listeventsneedingmoderation"),
    "admin: a report with similar pictures": list("listeventsneedingmoderation", { limit: 1, similar: true }),
    "admin: hidden blobs": list("listhiddenblobs"),
    async "hide and unhide"() {
      await admin.hide(hashOf("66"));
      await admin.unhide(hashOf("66"));
    },
    "admin: accounts": list("listaccounts"),
    "admin: banned keys": list("listbannedpubkeys"),
    "admin: banned hashes": list("listbannedevents"),
    "admin: audit log": list("listauditlog"),
    "admin: statistics": list("stats"),
    async "collector round"() {
      await catalogue.client`update sepal.blobs set collect_after = now() where sha256 = ${hashOf("7")}`;
      await collect(core);
    },
    "hashing round": () => hashNextPicture(core),
    "expiry round": () => expire(catalogue),
    "retention round": retain,
    "transcode round": () => runTranscode(core, stop),
    async "scrub round"() {
      await catalogue.client`update sepal.instance set scrub_after = now()`;
      await scrub(core, 1, stop);
    },
  };
}
