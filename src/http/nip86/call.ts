import { z } from "zod";
import type { Core } from "../../core.ts";
import type { Queries } from "../../db/connection.ts";
import type { Write } from "../../db/write.ts";
import { parseInput } from "../common/context.ts";

/** An admin at work, over NIP-86 or on the command line. */
export interface Admin {
  core: Core;
  /** Who, for the audit log. */
  actor: string;
  /** The base of blob URLs. */
  base: string;
  /** Hears in words what a change came to, of which NIP-86 answers only `true`. */
  onOutcome?(text: string): void;
}

export interface Call extends Admin {
  db: Queries;
  /** Makes a change and records it under the method's name. */
  act<T>(target: string, reason: string | null, work: (write: Write) => Promise<T>): Promise<T>;
  say(outcome: string): void;
}

export type Method = (call: Call, params: unknown[]) => Promise<unknown>;

/** A method whose parameters come in the order of `shape`. One that gives nothing answers `true`, as NIP-86 has it. */
export function method<Shape extends z.ZodRawShape>(
  shape: Shape,
  run: (call: Call, args: z.output<z.ZodObject<Shape>>) => Promise<unknown>,
): Method {
  return async (call, params) => {
    const named = Object.fromEntries(
      Object.keys(shape).map((name, index) => [name, params[index] ?? undefined]),
    );
    return (await run(call, parseInput(z.object(shape), named, "The call"))) ?? true;
  };
}
