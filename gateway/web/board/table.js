// The table of symbols that are not trading. Only the rows in view exist, so 13,000 cost no more than thirty.

import {
  $, FRESH_MS, MINUTE, clock, count, duration, element, explanationOf, fill, marketName, ms, order, when, words,
} from "./words.js";

const ROW_HEIGHT = 28; // As in board.css.
const SPARE_ROWS = 8;
const PAUSE = 5 * MINUTE;

let rows = [];
let drawn = new Map();

/** Whether this is one symbol's share in a circuit breaker or a `*` halt. */
export const isShare = (halt) => halt.symbol !== "*" && halt.id.includes("*");

/** What the table says of one state, or null if a banner has said it all. */
function describe(state, market) {
  const { symbol, halt } = state;
  if (halt) {
    const tags = [!halt.confirmed && "unconfirmed", halt.retroactive && "retroactive", ...halt.flags];
    const reason = words(halt.reason);
    return { symbol, state, status: state.status, rank: isShare(halt) ? 2 : 0, reason, since: halt.started_at, tags };
  }
  if (state.status === "delisted") {
    return { symbol, state, status: "delisted", rank: 3, reason: "Delisted", since: "", tags: [] };
  }
  const blocks = Object.entries(state.venues).filter(([venue]) => !Object.hasOwn(market.venues, venue));
  if (!blocks.length) return null;
  const reason = blocks.map(([venue, block]) => `${words(block.why)} on ${marketName(venue)}`).join("; ");
  return { symbol, state, status: "venue", rank: 1, reason, since: blocks[0][1].since, tags: [] };
}

export function matches(query, symbol, ...others) {
  if (!query || symbol.startsWith(query.toUpperCase().replace(/[ /-]/g, "."))) return true;
  return query.length > 2 && others.some((text) => text?.toLowerCase().includes(query.toLowerCase()));
}

/** Sorts and filters, and returns how many symbols have each status. */
export function arrange(states, market, query, only) {
  const all = [...states.values()].map((state) => describe(state, market)).filter(Boolean);
  const exact = query.toUpperCase();
  rows = all.filter(({ symbol, reason, status, state: { listing_market: mic, halt } }) =>
    (!only || status === only) && matches(query, symbol, reason, status, mic, marketName(mic), halt?.raw_reason));
  rows.sort((a, b) => (b.symbol === exact) - (a.symbol === exact) || a.rank - b.rank ||
    order(b.since, a.since) || order(a.symbol, b.symbol));

  $("shown").textContent = query || only ? `${count(rows.length)} of ${count(all.length)}` : count(all.length);
  $("table").ariaRowCount = rows.length + 1;
  $("rows").style.height = `${rows.length * ROW_HEIGHT}px`;
  $("empty").hidden = rows.length > 0;
  $("empty").textContent = query ? `Nothing here matches “${query}”. Press Enter to look it up as a symbol.`
    : only ? "None has this status. Click its count again to see all." : "The gateway knows of no halted symbol.";
  const counts = new Map();
  for (const { status } of all) counts.set(status, (counts.get(status) ?? 0) + 1);
  return counts;
}

export function draw(now) {
  const top = Math.min(Math.floor($("table").scrollTop / ROW_HEIGHT), rows.length);
  const first = Math.max(0, top - SPARE_ROWS);
  const last = top + Math.ceil($("table").clientHeight / ROW_HEIGHT) + SPARE_ROWS;
  const old = drawn;
  drawn = new Map(rows.slice(first, last).map((row, index) => {
    const line = old.get(row.symbol) ?? element("a", "row");
    line.href = explanationOf(row.symbol);
    line.role = "row";
    line.ariaRowIndex = first + index + 2;
    line.dataset.status = row.status;
    line.classList.toggle("fresh", row.rank === 0 && now - ms(row.state.halt.first_notice_at) < FRESH_MS);
    line.style.top = `${(first + index) * ROW_HEIGHT}px`;
    const fresh = cells(row, now);
    // Cell by cell, so that a click that straddles a tick still lands.
    if (!line.firstChild) line.append(...fresh);
    else fresh.forEach((cell, at) => cell.isEqualNode(line.children[at]) || line.children[at].replaceWith(cell));
    return [row.symbol, line];
  }));
  fill($("rows"), [...drawn.values()]);
}

function cells({ symbol, state, status, reason, since, tags }, now) {
  const { halt } = state;
  const notes = [...tags, state.test && "test"].filter(Boolean).map((tag) => element("i", "tag", words(tag)));
  const made = [
    element("span", "symbol", symbol),
    element("span", "listing soft", marketName(state.listing_market) ?? "Not known"),
    element("span", "status", element("b", "pill", status === "venue" ? "Venue only" : words(status))),
    element("span", "reason", reason, halt?.raw_reason && element("code", "", halt.raw_reason), ...notes),
    element("span", "start number", ...start(halt, since, now)),
    element("span", "duration number", since && duration(now - ms(since))),
    element("span", "resume number", resume(halt, now)),
    element("span", "heard soft", halt?.sources.join(", ")),
  ];
  made[3].title = reason;
  for (const cell of made) cell.role = "cell";
  return made;
}

function start(halt, since, now) {
  const basis = halt?.start_basis ?? "official";
  const mark = basis !== "official" && element("small", "", basis === "first_seen" ? "before" : basis);
  return [mark, since && when(ms(since), now)];
}

function resume(halt, now) {
  if (halt?.resume_at) return element("span", ms(halt.resume_at) < now ? "overdue" : "", when(ms(halt.resume_at), now));
  if (halt?.reason !== "luld_pause" || halt.start_basis === "first_seen") return element("span", "faint", "–");
  const earliest = ms(halt.started_at) + PAUSE;
  return element("span", "soft", earliest > now ? `≈ ${clock(earliest)}` : "over 5 min");
}
