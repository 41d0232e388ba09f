import { bigint, customType, pgSchema, timestamp } from "drizzle-orm/pg-core";
import type { Pubkey, Sha256 } from "../../base/ids.ts";

export const sepal = pgSchema("sepal");

// Byte order makes hex compare quickly, and the same on every server whatever its locale.
const hexOf = <T extends string>() => customType<{ data: T }>({ dataType: () => 'text COLLATE "C"' });

export const hex = hexOf<string>();
export const sha256 = hexOf<Sha256>();
export const pubkey = hexOf<Pubkey>();
export const binary = customType<{ data: Buffer }>({ dataType: () => "bytea" });
export const bytes = () => bigint({ mode: "number" });
export const instant = () => timestamp({ withTimezone: true });
