import { expect, test } from "vitest";
import { reachDatabase } from "../../src/db/reach.ts";
import { databaseLink } from "../support/link.ts";
import { freePort, newDatabase } from "../support/scratch.ts";

test("names the part of DATABASE_URL that is wrong, and never its password", async () => {
  const { databaseUrl, port } = await databaseLink(await newDatabase());
  const url = databaseUrl.replace("sepal@", "sepal:hunter2@");
  const cases = [
    [url.replace(`:${port}`, `:${await freePort()}`), /Postgres is running, and the host and port/],
    [`${url}x`, /Create that database/],
    [url.replace("sepal:", "nobody:"), /Check the user/],
    [`${url}?schema=public`, /"schema".*Remove that parameter/],
    [`${url}?sslmode=require`, /does not support SSL.*Check sslmode/],
    [`${url}?sslmode=on`, /sslmode in DATABASE_URL must be one of/],
    [`${url}?sslrootcert=/no/such.pem`, /cannot be used: \/no\/such\.pem does not exist/],
    [`${url}?target_session_attrs=writer`, /target_session_attrs writer is not supported/],
    [`postgres://127.0.0.1:${port}/hunter2@127.0.0.1/db`, /a \/ or \? in its password/],
  ];
  for (const [wrong, reason] of cases) {
    const { message } = await reachDatabase(wrong).catch((error) => error);
    expect(message).toMatch(reason);
    expect(message).not.toContain("hunter2");
  }
  expect(await reachDatabase(url)).toEqual({ url, triesTls: true, isPooled: false });
});
