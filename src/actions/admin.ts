import { changeProfile } from "../policy/profile.ts";
import type { Admin } from "../protocol/admin.ts";
import { accountActions } from "./accounts.ts";
import { type Actor, change } from "./actor.ts";
import { hidingActions } from "./hiding.ts";
import { check } from "./input.ts";
import { listActions } from "./lists.ts";
import { personalDataActions } from "./personal-data.ts";
import { takedownActions } from "./takedowns.ts";

/** The actions check their own input, so a front end may pass on whatever it was given. */
export function adminActions(actor: Actor): Admin {
  return {
    ...accountActions(actor),
    ...hidingActions(actor),
    ...takedownActions(actor),
    ...personalDataActions(actor),
    ...profileActions(actor),
    ...listActions(actor),
  };
}

/** How the server presents itself. */
function profileActions(actor: Actor): Pick<Admin, "setName" | "setDescription" | "setIcon"> {
  const setter = (field: "name" | "description" | "icon") => async (typed: string) => {
    const fields = check({ [field]: typed } as Record<typeof field, string>);
    const entry = { action: `changerelay${field}`, target: fields[field], reason: null };
    await change(actor, entry, ({ tx }) => changeProfile(tx, fields));
  };
  return { setName: setter("name"), setDescription: setter("description"), setIcon: setter("icon") };
}
