import { AbstractRelay } from "nostr-tools/abstract-relay";
import type { Filter } from "nostr-tools/filter";
import { type Event, finalizeEvent } from "nostr-tools/pure";
import WebSocket from "ws";
import { untilAborted } from "../base/abort.ts";
import { errorMessage } from "../base/errors.ts";
import { MiB } from "../base/units.ts";
import { type SignedEvent, verifiedEvent } from "./event.ts";

/** The library would say that a reply had ended when it had not. Callers have time limits of their own. */
const NEVER_MS = 2 ** 31 - 1;

/** A socket with a bound on messages, which neither throws nor lingers when it is closed early. */
class RelaySocket extends WebSocket {
  constructor(url: string) {
    super(url, { maxPayload: 4 * MiB });
    this.on("error", () => {});
  }

  override close(): void {
    this.terminate();
  }
}

export interface RelayAccess {
  /** Answers a relay that asks who is there (NIP-42). */
  key?: Uint8Array;
}

interface Listener {
  /** Only for events that match and are truly signed. */
  onEvent(event: SignedEvent): void;
  /** The stored events have all come, and later ones follow as they are published. */
  onStored(): void;
  onClosed(reason: string): void;
}

/** A connection to one relay, which is opened when it is needed, and again after it has been lost. */
export class Relay {
  readonly #relay: AbstractRelay;
  readonly #key: Uint8Array | undefined;

  /** With `idleTimeout`, it closes after that many milliseconds out of use. */
  constructor(url: string, { key, idleTimeout }: RelayAccess & { idleTimeout?: number } = {}) {
    this.#key = key;
    this.#relay = new AbstractRelay(url, {
      verifyEvent: (event) => verifiedEvent(event) !== undefined,
      websocketImplementation: RelaySocket as never,
      idleTimeout,
    });
    this.#relay.onnotice = () => {};
  }

  async connect(signal: AbortSignal): Promise<void> {
    await untilAborted(this.#relay.connect(), signal).catch((error: unknown) => {
      this.close();
      throw signal.aborted ? new Error("connection timed out") : new Error(errorMessage(error));
    });
  }

  /** Nothing more is heard once it has been disposed of. */
  subscribe(filter: Filter, { onEvent, onStored, onClosed }: Listener): Disposable {
    let end: (() => void) | undefined;
    const open = (mayAuthenticate: boolean): void => {
      const subscription = this.#relay.subscribe([filter], {
        eoseTimeout: NEVER_MS,
        onevent: (event) => onEvent(event as SignedEvent),
        oneose: onStored,
        onclose: (reason) => {
          silence();
          if (!mayAuthenticate || !this.#asksForKey(reason)) return onClosed(reason || "it refused");
          this.#authenticate().then(
            () => end && open(false),
            () => end && onClosed(reason),
          );
        },
      });
      const silence = (): void => {
        subscription.oneose = subscription.onclose = undefined;
        subscription.receivedEose();
      };
      end = () => {
        silence();
        if (this.#relay.openSubs.has(subscription.id)) subscription.close();
      };
    };
    open(true);
    return {
      [Symbol.dispose]() {
        end?.();
        end = undefined;
      },
    };
  }

  /** It fails only if the relay refuses, since some say nothing of an event that they do not store. */
  async publish(event: Event): Promise<void> {
    await this.#relay
      .publish(event)
      .catch(async (error: unknown) => {
        if (!this.#asksForKey(errorMessage(error))) throw error;
        await this.#authenticate();
        return this.#relay.publish(event);
      })
      .catch((error: unknown) => {
        if (errorMessage(error) !== "publish timed out") throw error;
      });
  }

  close(): void {
    this.#relay.close();
  }

  #asksForKey(reason: string): boolean {
    return this.#key !== undefined && /^(auth-required|restricted):/.test(reason);
  }

  #authenticate(): Promise<unknown> {
    return this.#relay.auth(async (template) => finalizeEvent(template, this.#key as Uint8Array));
  }
}
