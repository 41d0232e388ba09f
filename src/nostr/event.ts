import { createHash } from "node:crypto";
import { z } from "zod";
import type { Pubkey } from "../base/ids.ts";
import { hasRightSignature } from "./signature.ts";

const hex = (length: number): z.ZodString => z.string().regex(new RegExp(`^[0-9a-f]{${length}}$`));

// The shape is checked strictly first: WebAssembly verifiers read a short field from the previous call's memory.
const eventShape = z.object({
  id: hex(64),
  pubkey: hex(64).transform((text) => text as Pubkey),
  sig: hex(128),
  kind: z.int().min(0).max(65_535),
  created_at: z.int().min(0),
  tags: z.array(z.array(z.string())),
  content: z.string(),
});

export type SignedEvent = z.infer<typeof eventShape>;

/** The event, if the value is one whose id and signature are right. */
export function verifiedEvent(value: unknown): SignedEvent | undefined {
  const event = eventWithRightId(value);
  return event && hasRightSignature(event) ? event : undefined;
}

/** Its signature is still to be checked. */
export function eventWithRightId(value: unknown): SignedEvent | undefined {
  const { data: event } = eventShape.safeParse(value);
  if (!event) return undefined;
  const serialised = JSON.stringify([
    0,
    event.pubkey,
    event.created_at,
    event.kind,
    event.tags,
    event.content,
  ]);
  return createHash("sha256").update(serialised).digest("hex") === event.id ? event : undefined;
}

/** The values of all tags with a name. */
export function tagValues(event: Pick<SignedEvent, "tags">, name: string): string[] {
  return event.tags.flatMap(([tag, value]) => (tag === name && value !== undefined ? [value] : []));
}

/** NIP-01: of two versions of a replaceable event, the later counts, or else the one with the lower id. */
export function supersedes(
  event: SignedEvent,
  other: Pick<SignedEvent, "created_at" | "id"> | undefined,
): boolean {
  return (
    !other ||
    event.created_at > other.created_at ||
    (event.created_at === other.created_at && event.id < other.id)
  );
}
