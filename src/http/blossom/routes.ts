import { Hono } from "hono";
import type { Core } from "../../blobs/core.ts";
import { BLOB_SEGMENT, type Env } from "../context.ts";
import { deleteBlob } from "./delete.ts";
import { listBlobs } from "./list.ts";
import { headUpload, putUpload } from "./upload.ts";

/** Hono hands a HEAD to the GET handler. */
export function blossomRoutes(core: Core): Hono<Env> {
  return new Hono<Env>()
    .put("/upload", putUpload(core))
    .get("/upload", headUpload(core))
    .get("/list/:pubkey", listBlobs(core))
    .delete(`/${BLOB_SEGMENT}`, deleteBlob(core));
}
