// The reader's own symbols. Each one's standing is the gateway's verdict, which fails closed: that the table has no row
// for a symbol does not show that it may trade.

import { shortName } from "./companies.js";
import { get } from "./gateway.js";
import { recall, remember } from "./preferences.js";
import { $, element, explanationOf, fill, marketName, order, words } from "./words.js";

const MOST_SYMBOLS = 200;
const REFRESH_MS = 30_000; // A new listing brings no event.
const RETRY_MS = 2000;

const saved = () => new Set((recall("watchlist") ?? "").split(" ").filter(Boolean));

let symbols = saved();
let only = false;
let changed = () => {};
const answers = new Map(); // By symbol: the `state`, once it has come, and when asking again is `due`.

export const has = (symbol) => symbols.has(symbol);
export const isFiltering = () => only && symbols.size > 0;
export const admits = (symbol) => !isFiltering() || has(symbol);

export function onChange(listener) {
  changed = listener;
}

export function toggle(symbol) {
  if (!symbols.delete(symbol) && symbols.size < MOST_SYMBOLS) symbols.add(symbol);
  answers.delete(symbol);
  remember("watchlist", [...symbols].join(" "));
  changed();
}

/** Forgets one symbol's verdict, or all, with any answer that is on its way. */
export function outdate(symbol) {
  if (symbol) answers.delete(symbol);
  else answers.clear();
}

export function load(now) {
  for (const symbol of symbols) {
    const answer = answers.get(symbol) ?? { due: now };
    if (now < answer.due) continue;
    answers.set(symbol, Object.assign(answer, { due: Infinity }));
    get(`v1/state/${encodeURIComponent(symbol)}`)
      .then((state) => Object.assign(answer, { state, due: now + REFRESH_MS }))
      .catch(() => Object.assign(answer, { state: null, due: now + RETRY_MS }))
      .then(changed);
  }
}

/** The status that gives the colour, the words, and a note. */
function standing(state) {
  if (!state) return ["unknown", "Not known"];
  const { status, halt, venues, verdict } = state;
  if (halt) return [status, words(status), words(halt.reason)];
  if (verdict.why === "stale") return ["unknown", "Not covered", "No live source covers it"];
  if (verdict.why === "unknown") return ["unknown", "Not known", "No directory or feed has named it"];
  if (!verdict.may_trade) return [status === "trading" ? "halted" : status, words(verdict.why)];
  const closed = Object.keys(venues).map(marketName).join(", ");
  const note = [closed && `Not on ${closed}`, !verdict.complete && "A halt may have been missed"].filter(Boolean);
  return [closed ? "venue" : "trading", closed ? "Venue only" : "Trading", note.join(". ")];
}

export function draw(live) {
  const rows = [...symbols].map((symbol) => [symbol, ...standing(live && answers.get(symbol)?.state)]);
  rows.sort((a, b) => (a[1] === "trading") - (b[1] === "trading") || order(a[0], b[0]));
  fill($("watched"), rows.map(([symbol, status, label, note]) => {
    const link = element("a", "", element("b", "symbol", symbol), element("span", "soft", shortName(symbol)),
      element("b", "pill", label));
    const remove = Object.assign(element("button", "", "×"), { value: symbol, ariaLabel: `Stop watching ${symbol}` });
    const item = element("li", "", Object.assign(link, { href: explanationOf(symbol) }), remove,
      note && element("p", "", note));
    item.dataset.status = status;
    return item;
  }));
  $("only").hidden = !symbols.size;
  $("only").ariaPressed = isFiltering();
}

$("watch").addEventListener("submit", async (event) => {
  event.preventDefault();
  const refused = [];
  $("unwatchable").textContent = "";
  for (const typed of $("additions").value.split(/[\s,;]+/).filter(Boolean)) {
    try {
      const { symbol } = await get(`v1/state/${encodeURIComponent(typed)}`); // The gateway knows the spellings.
      if (!has(symbol)) toggle(symbol);
      if (!has(symbol)) throw new Error(`the list holds at most ${MOST_SYMBOLS} symbols`);
    } catch (error) {
      refused.push(typed);
      $("unwatchable").replaceChildren(element("span", "", `Not added: ${error.message}.`));
    }
  }
  $("additions").value = refused.join(" ");
});
$("watched").addEventListener("click", ({ target }) => target.matches("button") && toggle(target.value));
$("only").addEventListener("click", () => {
  only = !only;
  changed();
});
addEventListener("storage", () => { // Another tab has changed the list.
  symbols = saved();
  outdate();
  changed();
});
