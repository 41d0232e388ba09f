import { createHash } from "node:crypto";
import { packageVersion } from "../../base/package.ts";
import type { Core } from "../../core.ts";
import { readProfile } from "../../policy/profile.ts";
import type { ServerInfo } from "../../protocol/replies.ts";
import { largestSize } from "../../protocol/size-rules.ts";
import type { WellKnown } from "../../settings/well-known.ts";
import { CACHED_BRIEFLY, type Handler, header } from "../common/context.ts";
import { paymentsUrl, publicUrl } from "../common/origin.ts";

/** NIP-11. */
export function informationDocument(
  { admission, catalogue, settings, shop }: Core,
  wellKnown: WellKnown,
): Handler {
  const version = packageVersion();
  return async (c) => {
    const url = publicUrl(c.env.incoming, settings);
    const body = JSON.stringify({
      ...(await readProfile(catalogue.db)),
      pubkey: settings.admins[0],
      url,
      relays: settings.relays,
      software: "sepal",
      version,
      supported_nips: [11, 56, 86, 94, 96, 98],
      supported_buds: [1, 2, 4, 5, 6, ...(shop ? [7] : []), 8, 9, 11, 12],
      terms_of_service: wellKnown.nip96.tos_url,
      report_url: `${url}/report`,
      ...(shop && {
        payments_url: paymentsUrl(c.env.incoming, settings),
        fees: { subscription: [{ amount: shop.price.msats, unit: "msats", period: shop.price.seconds }] },
      }),
      limitation: {
        uploads: settings.uploads,
        list: settings.list,
        // It means NIP-42, before anything else can be done.
        auth_required: false,
        restricted_writes: admission.isRestricted,
        max_upload_size: largestSize(settings.maxUploadSize),
        size_rules: settings.maxUploadSize,
        refuses_location: settings.refuseLocation,
        quota: settings.quota,
        types: settings.types,
        retention: settings.retention,
      },
    } satisfies ServerInfo);
    const ETag = `"${createHash("sha256").update(body).digest("base64url")}"`;
    const headers = {
      ETag,
      "Content-Type": "application/nostr+json",
      ...CACHED_BRIEFLY,
      Vary: "Accept",
    };
    return header(c, "if-none-match")?.includes(ETag)
      ? c.body(null, 304, headers)
      : c.body(body, 200, headers);
  };
}
