// Company names, from the gateway's symbol directories.

import { get } from "./gateway.js";
import { HOUR } from "./words.js";

const RETRY_MS = 10_000; // A gateway that has just started may not have read its directory yet.

let names = new Map();
let askedAt = -Infinity;

export const fullName = (symbol) => names.get(symbol) ?? "";

/** Without the words that nearly every name ends in. */
export const shortName = (symbol) => fullName(symbol).replace(/,? (- )?(Common Stock|Ordinary Shares)$/, "");

export async function load(now, changed) {
  if (Math.abs(now - askedAt) < (names.size ? HOUR : RETRY_MS)) return;
  askedAt = now;
  try {
    names = new Map(Object.entries((await get("v1/companies")).companies));
    changed();
  } catch {
    // The board does without names, or with the last ones, until the next attempt.
  }
}
