import { GetObjectCommand, type GetObjectCommandInput, type S3Client } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { SetupError } from "../base/errors.ts";
import type { Destination } from "./s3-put.ts";
import type { DirectRead } from "./store.ts";

/** In seconds. Players ask for ranges of the same URL for as long as a film is open. */
const LIFETIME = { most: 6 * 3600, least: 1800 };
/** A film that is watched at 1 Mbit/s. */
const SLOW_BYTES_PER_SECOND = 125_000;
/** A role's credentials are asked for again this long before they end. The SDK would wait until the last 5 minutes. */
const RENEW_BEFORE = LIFETIME.least + 600;

/** After a redirect a browser names the origin "null", unless the page is on the server that redirected. */
const ORIGINS = ["null", "https://app.invalid"];

/** Presigned URLs, given only while a browser could use them to the end. */
export class DirectUrls {
  readonly #client: S3Client;
  readonly #silence: number;
  #allowsBrowsers = false;

  constructor(client: S3Client, silence: number) {
    this.#client = client;
    this.#silence = silence;
  }

  async urlOf(
    object: Destination["object"],
    { size, type, disposition }: DirectRead,
  ): Promise<string | undefined> {
    if (!this.#allowsBrowsers) return undefined;
    const needed = Math.min(Math.max(LIFETIME.least, size / SLOW_BYTES_PER_SECOND), LIFETIME.most);
    const lifetime = await this.#lifetime();
    if (lifetime < needed) return undefined;
    return this.#presign(
      { ...object, ResponseContentType: type, ResponseContentDisposition: disposition },
      lifetime,
    );
  }

  /** Reads an object as browsers would, and throws when the bucket would not let them. */
  async check(object: Destination["object"]): Promise<void> {
    if ((await this.#lifetime()) < RENEW_BEFORE)
      await this.#client.config.credentials({ forceRefresh: true });
    const url = await this.#presign(object, LIFETIME.least);
    const verdicts = ORIGINS.map(async (origin) => {
      const reply = await fetch(url, { headers: { origin }, signal: AbortSignal.timeout(this.#silence) });
      await reply.arrayBuffer();
      // MinIO repeats the origin that it allows, where others say *.
      return reply.ok && ["*", origin].includes(reply.headers.get("access-control-allow-origin") ?? "");
    });
    this.#allowsBrowsers = (await Promise.all(verdicts)).every(Boolean);
    if (!this.#allowsBrowsers)
      throw new SetupError("The bucket needs a CORS rule that allows GET from *. Until then, Sepal proxies.");
  }

  /** A URL dies with the credentials that signed it, whatever it says itself. */
  async #lifetime(): Promise<number> {
    const { expiration } = await this.#client.config.credentials();
    const left = expiration ? Math.floor((expiration.getTime() - Date.now()) / 1000) : LIFETIME.most;
    return Math.min(left, LIFETIME.most);
  }

  #presign(input: GetObjectCommandInput, expiresIn: number): Promise<string> {
    return getSignedUrl(this.#client, new GetObjectCommand(input), { expiresIn });
  }
}
