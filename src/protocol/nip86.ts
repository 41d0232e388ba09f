import type { Admin } from "./admin.ts";

// NIP-86's methods, with Sepal's own. Each is an action, and takes that action's parameters.

/** These answer `true`, as NIP-86 has it. */
export const PLAIN_METHODS = {
  banpubkey: "ban",
  unbanpubkey: "unban",
  allowpubkey: "allow",
  unallowpubkey: "unallow",
  setquota: "setQuota",
  blockip: "block",
  unblockip: "unblock",
  banevent: "takeDown",
  unbanevent: "lift",
  allowevent: "dismissAndLift",
  changerelayname: "setName",
  changerelaydescription: "setDescription",
  changerelayicon: "setIcon",
} as const satisfies Record<string, keyof Admin>;

export const METHODS = {
  ...PLAIN_METHODS,
  hideblob: "hide",
  unhideblob: "unhide",
  hidepubkey: "hideUploads",
  unhidepubkey: "unhideUploads",
  takedown: "takeDown",
  dismissreports: "dismiss",
  listeventsneedingmoderation: "listReports",
  countreports: "countReports",
  listblobs: "listUploads",
  listhiddenblobs: "listHidden",
  readrecord: "readRecord",
  erasepubkey: "erase",
  listaccounts: "listAccounts",
  listallowedpubkeys: "listAllowed",
  listbannedpubkeys: "listBanned",
  listblockedips: "listBlocked",
  listbannedevents: "listTakedowns",
  listauditlog: "listLog",
  stats: "stats",
  income: "income",
  listpurchases: "listPurchases",
  listuncredited: "listUncredited",
  listlapsedaccounts: "listLapsed",
} as const satisfies Record<string, keyof Admin>;

export type Method = keyof typeof METHODS;

type ActionOf<M extends Method> = Admin[(typeof METHODS)[M]];

export type ParamsOf<M extends Method> = Parameters<ActionOf<M>>;

export type ResultOf<M extends Method> = M extends keyof typeof PLAIN_METHODS
  ? true
  : Awaited<ReturnType<ActionOf<M>>>;
