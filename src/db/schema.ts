// Every table. drizzle-kit reads this file, and creates the Postgres schema only because it is exported here.

export * from "./schema/accounts.ts";
export * from "./schema/blobs.ts";
export { sepal } from "./schema/columns.ts";
export * from "./schema/instance.ts";
export * from "./schema/moderation.ts";
export * from "./schema/outbox.ts";
export * from "./schema/payments.ts";
export * from "./schema/pulls.ts";
export * from "./schema/uploads-in-parts.ts";
