import type { Core } from "../core.ts";
import type { Write } from "../db/write.ts";
import { type AuditEntry, audit } from "../policy/audit.ts";

/** Someone who acts as an admin. */
export interface Actor {
  core: Core;
  /** For the audit log. */
  name: string;
  /** The base of the blob URLs that they are given. */
  base: string;
  /** The server's own URL, where that is another. Links to hidden blobs keep clear of a CDN. */
  ownUrl?: string;
}

interface Change extends Omit<AuditEntry, "actor"> {
  /** It must meet every upload in flight, and so pauses them all for a moment. */
  runsAlone?: boolean;
}

/** Makes a change and records it in one transaction, so that neither can exist without the other. */
export function change<T>(
  { core: { catalogue }, name }: Actor,
  { runsAlone, ...entry }: Change,
  work: (write: Write) => Promise<T>,
): Promise<T> {
  return catalogue[runsAlone ? "writeAlone" : "write"](async (write) => {
    await audit(write.tx, { ...entry, actor: name });
    return work(write);
  });
}
