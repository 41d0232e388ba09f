import { type SQL, sql } from "drizzle-orm";
import type { Sha256 } from "../base/ids.ts";
import { blobs, ownerships } from "../db/schema.ts";

/** What is true of a blob whoever owns it. */
export interface Blob {
  sha256: Sha256;
  size: number;
  type: string;
}

/** What one owner has said of a blob. It is never shown to another. */
export interface Ownership {
  uploadedAt: Date;
}

export interface OwnedBlob {
  blob: Blob;
  ownership: Ownership;
}

export const blobColumns = { sha256: blobs.sha256, size: blobs.size, type: blobs.type };

export const ownershipColumns = { uploadedAt: ownerships.uploadedAt };

/** Whether the row of `blobs` in the surrounding query is live. Only live blobs are served; only others are collected. */
export const isLive: SQL<boolean> = sql`exists (select from sepal.ownerships o where o.sha256 = blobs.sha256)`;
