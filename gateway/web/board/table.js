// The table of symbols that are not trading. Only the rows in view exist, so 13,000 cost no more than thirty.

import { fullName, shortName } from "./companies.js";
import * as watchlist from "./watchlist.js";
import {
  $, FRESH_MS, MINUTE, clock, count, duration, element, explanationOf, fill, marketName, midnightOf, ms, order, when,
  words,
} from "./words.js";

const SPARE_ROWS = 8;
const PAUSE = 5 * MINUTE;

const GROUPS = ["Began today", "Began on earlier days", "Stopped by a market-wide halt", "Delisted"];

let rows = []; // With a heading before each group.
let rowHeight = 0;
let drawn = new Map();

/** Whether this is one symbol's share in a circuit breaker or a `*` halt. */
export const isShare = (halt) => halt.symbol !== "*" && halt.id.includes("*");

/** What the table says of one state, or null if a banner has said it all. */
function describe(state, market, today) {
  const { symbol, halt } = state;
  const byAge = (since) => (since < today ? 1 : 0);
  if (halt) {
    const tags = [!halt.confirmed && "unconfirmed", halt.retroactive && "retroactive", ...halt.flags];
    const reason = words(halt.reason);
    const group = isShare(halt) ? 2 : byAge(halt.started_at);
    return { symbol, state, status: state.status, group, reason, since: halt.started_at, tags };
  }
  if (state.status === "delisted") {
    return { symbol, state, status: "delisted", group: 3, reason: "Delisted", since: "", tags: [] };
  }
  const blocks = Object.entries(state.venues).filter(([venue]) => !Object.hasOwn(market.venues, venue));
  if (!blocks.length) return null;
  const reason = blocks.map(([venue, block]) => `${words(block.why)} on ${marketName(venue)}`).join("; ");
  const [[, { since }]] = blocks;
  return { symbol, state, status: "venue", group: byAge(since), reason, since, tags: [] };
}

export function matches(query, symbol, ...others) {
  if (!watchlist.admits(symbol)) return false;
  if (!query || symbol.startsWith(query.toUpperCase().replace(/[ /-]/g, "."))) return true;
  const sought = query.toLowerCase();
  return query.length > 2 && [...others, shortName(symbol)].some((text) => text?.toLowerCase().includes(sought));
}

/** Sorts and filters, and returns how many symbols have each status. */
export function arrange(states, market, query, only, now) {
  const today = midnightOf(now);
  const all = [...states.values()].map((state) => describe(state, market, today)).filter(Boolean);
  const exact = query.toUpperCase();
  const found = all.filter(({ symbol, reason, status, state: { listing_market: mic, halt } }) =>
    (!only || status === only) && matches(query, symbol, reason, status, mic, marketName(mic), halt?.raw_reason));
  const first = found.find(({ symbol }) => symbol === exact);
  found.sort((a, b) => (b.group === first?.group) - (a.group === first?.group) || a.group - b.group ||
    (b === first) - (a === first) || order(b.since, a.since) || order(a.symbol, b.symbol));
  rows = [...Map.groupBy(found, ({ group }) => group)]
    .flatMap(([group, members]) => [{ heading: GROUPS[group], size: members.length }, ...members]);
  rowHeight = parseInt(getComputedStyle($("rows")).getPropertyValue("--row"), 10);

  const filtered = query || only || watchlist.isFiltering();
  $("shown").textContent = filtered ? `${count(found.length)} of ${count(all.length)}` : count(all.length);
  $("table").ariaRowCount = rows.length + 1;
  $("rows").style.height = `${rows.length * rowHeight}px`;
  $("empty").hidden = rows.length > 0;
  $("empty").textContent = query ? `Nothing here matches “${query}”. Press Enter to look it up as a symbol.`
    : only ? "None has this status. Click its count again to see all."
    : filtered ? "The gateway knows of no halt on the watchlist." : "The gateway knows of no halted symbol.";
  const counts = new Map();
  for (const { status } of all) counts.set(status, (counts.get(status) ?? 0) + 1);
  return counts;
}

export function draw(now) {
  if (!rowHeight) return;
  const top = Math.min(Math.floor($("table").scrollTop / rowHeight), rows.length);
  const first = Math.max(0, top - SPARE_ROWS);
  const last = top + Math.ceil($("table").clientHeight / rowHeight) + SPARE_ROWS;
  const old = drawn;
  drawn = new Map(rows.slice(first, last).map((row, index) => {
    const key = row.heading ?? row.symbol;
    const line = old.get(key) ?? (row.heading ? element("div", "group") : element("a", "row"));
    line.role = "row";
    line.ariaRowIndex = first + index + 2;
    line.style.top = `${(first + index) * rowHeight}px`;
    if (row.heading) {
      const size = element("b", "", ` ${count(row.size)}`);
      fill(line, [Object.assign(element("span", "", row.heading, size), { role: "cell" })]);
      return [key, line];
    }
    const { halt } = row.state;
    line.href = explanationOf(row.symbol);
    line.dataset.status = row.status;
    line.classList.toggle("old", row.group === 1);
    line.classList.toggle("watched", watchlist.has(row.symbol));
    line.classList.toggle("fresh", row.group === 0 && !!halt && now - ms(halt.first_notice_at) < FRESH_MS);
    const fresh = cells(row, now);
    // Cell by cell, so that a click that straddles a tick still lands.
    if (!line.firstChild) line.append(...fresh);
    else fresh.forEach((cell, at) => cell.isEqualNode(line.children[at]) || line.children[at].replaceWith(cell));
    return [key, line];
  }));
  fill($("rows"), [...drawn.values()]);
}

function cells({ symbol, state, status, reason, since, tags }, now) {
  const { halt } = state;
  const notes = [...tags, state.test && "test"].filter(Boolean).map((tag) => element("i", "tag", words(tag)));
  const made = [
    element("span", "symbol", symbol),
    Object.assign(element("span", "company soft", shortName(symbol)), { title: fullName(symbol) }),
    element("span", "listing soft", marketName(state.listing_market) ?? "Not known"),
    element("span", "status", element("b", "pill", status === "venue" ? "Venue only" : words(status))),
    element("span", "reason", reason, halt?.raw_reason && element("code", "", halt.raw_reason), ...notes),
    element("span", "start number", ...start(halt, since, now)),
    element("span", "duration number", since && duration(now - ms(since))),
    element("span", "resume number", resume(halt, now)),
    element("span", "heard soft", halt?.sources.join(", ")),
  ];
  made[4].title = reason;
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
