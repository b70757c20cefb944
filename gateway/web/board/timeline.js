// The day's halts as bars. Those that began today are drawn; older ones that still hold are in the table.

import { get } from "./gateway.js";
import { isShare, matches } from "./table.js";
import { $, MINUTE, clock, count, date, element, explanationOf, fill, midnightOf, ms, order, words } from "./words.js";

const MOST_BARS = 400;
const LANE_HEIGHT = 17;
const LETTER_WIDTH = 6.7;
const LABEL_ROOM = 48; // To the right of the last event.
const TICK_ROOM = 56;
const TICK_MINUTES = [5, 10, 15, 30, 60, 120, 180, 240, 360];
const RETRY_MS = 30_000;

let day = null; // The New York date that `halts` is for.
let midnight = ""; // Its start, as a string that compares with the gateway's times.
let halts = new Map(); // By id, those that held at some time today.
let trouble = "";
let loading = new AbortController();

export function forget() {
  day = null;
}

export function note(halt) {
  if (!halt || isShare(halt)) return;
  if (!halt.ended_at || halt.ended_at >= midnight) halts.set(halt.id, halt);
  else halts.delete(halt.id);
}

/** Starts the day afresh from the journal, if that is due. What the stream has said since is newer, and stays. */
export async function load(now, current, changed) {
  if (day === date(now)) return;
  day = date(now);
  midnight = midnightOf(now);
  halts = new Map();
  current().forEach(note);
  loading.abort();
  const { signal } = (loading = new AbortController());
  trouble = "reading the journal…";
  try {
    const history = await get(`v1/history?since=${day}`, signal);
    for (const halt of history.halts) if (!halts.has(halt.id)) note(halt);
    trouble = "";
  } catch (error) {
    if (signal.aborted) return;
    trouble = `earlier halts are missing: ${error.message}`;
    setTimeout(forget, RETRY_MS);
  }
  changed();
}

const sought = (halt, query) => matches(query, halt.symbol, words(halt.reason), halt.raw_reason);

export function ended(query) {
  return [...halts.values()].filter((halt) => halt.ended_at && halt.symbol !== "*" && sought(halt, query));
}

export function draw(now, query) {
  const today = [...halts.values()].filter((halt) => halt.started_at >= midnight);
  const wide = today.filter((halt) => halt.symbol === "*");
  const own = today.filter((halt) => halt.symbol !== "*");
  const found = own.filter((halt) => sought(halt, query));
  const shown = found.sort((a, b) => order(a.started_at, b.started_at)).slice(-MOST_BARS);

  const over = found.filter((halt) => halt.ended_at).length;
  const summary = [`${count(found.length)} began`, `${count(over)} ended`, wide.length && `${wide.length} market-wide`,
    shown.length < found.length && `the latest ${MOST_BARS} are drawn`, trouble];
  $("today").textContent = summary.filter(Boolean).join(" · ");

  // The axis runs from the first event to the last, at whatever hours those are.
  const period = (halt) => [ms(halt.started_at), halt.ended_at ? ms(halt.ended_at) : now];
  const times = wide.length + shown.length ? [...wide, ...shown].flatMap(period) : [now];
  const [earliest, latest] = [Math.min(...times), Math.max(...times)];
  const width = $("axis").clientWidth;
  const minutes = TICK_MINUTES.find((each) => (each * MINUTE * width) / (latest - earliest) >= 1.3 * TICK_ROOM);
  const step = (minutes ?? TICK_MINUTES.at(-1)) * MINUTE;
  const dayStart = Date.parse(`${midnight}Z`) || 0;
  const from = earliest - ((earliest - dayStart) % step);
  const to = Math.max(Math.ceil(latest / (5 * MINUTE)) * 5 * MINUTE, from + step);
  const x = (at) => Math.round(((at - from) / (to - from)) * (width - LABEL_ROOM));
  const place = (node, left, right) => {
    node.style.left = `${left}px`;
    if (right !== undefined) node.style.width = `${Math.max(3, right - left)}px`;
    return node;
  };
  const extent = (halt) => period(halt).map(x);

  const marks = [];
  for (let at = from; at <= to; at += step) {
    marks.push(place(element("span", "tick", clock(at).slice(0, 5)), x(at)));
  }
  for (const halt of wide) marks.push(place(element("span", "band"), ...extent(halt)));
  if (now <= to) marks.push(place(element("span", "now"), x(now)));
  fill($("axis"), marks);

  const lanes = [];
  fill($("lanes"), [...wide, ...shown].map((halt) => {
    const [left, right] = extent(halt);
    const label = halt.symbol === "*" ? words(halt.reason) : halt.symbol;
    // A label goes after its bar, or else before it, or else over it.
    const [length, room] = [Math.max(3, right - left), Math.ceil(label.length * LETTER_WIDTH) + 4];
    const side = left + length + room <= width ? "after" : room <= left ? "before" : "over";
    const start = side === "before" ? left - room : side === "over" ? Math.max(0, Math.min(left, width - room)) : left;
    const stop = side === "over" ? Math.max(left + length, start + room) : start + length + room;
    const free = lanes.findIndex((end) => end <= start);
    const lane = free < 0 ? lanes.length : free;
    lanes[lane] = stop + 6;
    const bar = element("a", `bar ${side}${halt.ended_at ? " ended" : ""}`,
      place(element("i"), left - start, right - start), element("span", "", label));
    const end = halt.ended_at ? clock(ms(halt.ended_at)) : "now";
    if (halt.symbol !== "*") bar.href = explanationOf(halt.symbol, halt.ended_at);
    bar.dataset.status = halt.reason === "luld_pause" ? "paused" : "halted";
    bar.title = `${words(halt.reason)}, ${clock(ms(halt.started_at))} to ${end}`;
    bar.style.top = `${lane * LANE_HEIGHT + 2}px`;
    return place(bar, start, stop);
  }));
  $("lanes").style.height = `${lanes.length * LANE_HEIGHT + 6}px`;
}
