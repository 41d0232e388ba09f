import { nsecEncode } from "nostr-tools/nip19";
import { type BunkerPointer, BunkerSigner, parseBunkerInput } from "nostr-tools/nip46";
import {
  type Event,
  type EventTemplate,
  finalizeEvent,
  generateSecretKey,
  getPublicKey,
} from "nostr-tools/pure";
import { bytesToHex, hexToBytes } from "nostr-tools/utils";

export interface Signer {
  pubkey: string;
  sign(event: EventTemplate): Promise<Event>;
  /** Only a key that was made in this browser can be exported. */
  nsec?: string;
}

type Session =
  | { by: "browser" }
  | { by: "extension"; pubkey: string }
  | { by: "bunker"; pubkey: string; bunker: BunkerPointer; clientKey: string };

/** NIP-07. */
interface Extension {
  getPublicKey(): Promise<string>;
  signEvent(event: EventTemplate): Promise<Event>;
}

const SESSION = "sepal.session";
/** It outlasts signing out, since nothing else can delete what it uploaded. */
const BROWSER_KEY = "sepal.key";
const BUNKER_TIMEOUT_MS = 60_000;

function extension(): Extension {
  const { nostr } = window as { nostr?: Extension };
  if (!nostr) throw new Error("No Nostr extension was found in this browser.");
  return nostr;
}

function signerFor(session: Session): Signer {
  if (session.by === "extension")
    return { pubkey: session.pubkey, sign: async (event) => extension().signEvent(event) };
  if (session.by === "bunker") {
    const bunker = BunkerSigner.fromBunker(hexToBytes(session.clientKey), session.bunker, {
      timeout: BUNKER_TIMEOUT_MS,
    });
    return { pubkey: session.pubkey, sign: (event) => bunker.signEvent(event) };
  }
  const hex = localStorage.getItem(BROWSER_KEY) ?? bytesToHex(generateSecretKey());
  localStorage.setItem(BROWSER_KEY, hex);
  const key = hexToBytes(hex);
  return {
    pubkey: getPublicKey(key),
    nsec: nsecEncode(key),
    sign: async (event) => finalizeEvent(event, key),
  };
}

function begin(session: Session): Signer {
  localStorage.setItem(SESSION, JSON.stringify(session));
  return signerFor(session);
}

export function resumeSession(): Signer | undefined {
  try {
    return signerFor(JSON.parse(localStorage.getItem(SESSION) ?? ""));
  } catch {
    return undefined;
  }
}

export function endSession(): void {
  localStorage.removeItem(SESSION);
}

export function signInWithBrowserKey(): Signer {
  return begin({ by: "browser" });
}

export async function signInWithExtension(): Promise<Signer> {
  return begin({ by: "extension", pubkey: await extension().getPublicKey() });
}

/** NIP-46. A bunker may want its owner to approve on a page of its own, whose address goes to `onApproval`. */
export async function signInWithBunker(link: string, onApproval: (url: string) => void): Promise<Signer> {
  const pointer = link.startsWith("bunker://") ? await parseBunkerInput(link) : null;
  if (!pointer?.relays.length) throw new Error("That is not a bunker:// link with a relay.");
  const clientKey = generateSecretKey();
  const bunker = BunkerSigner.fromBunker(clientKey, pointer, {
    timeout: BUNKER_TIMEOUT_MS,
    onauth: onApproval,
  });
  try {
    await bunker.connect();
    return begin({
      by: "bunker",
      pubkey: await bunker.getPublicKey(),
      bunker: { ...bunker.bp, secret: null },
      clientKey: bytesToHex(clientKey),
    });
  } finally {
    await bunker.close();
  }
}
