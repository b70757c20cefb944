// The day's halts as bars. Those that began today are drawn; older ones that still hold are in the table.

import { get } from "./gateway.js";
import { isShare, matches } from "./table.js";
import { $, HOUR, clock, count, date, element, explanationOf, fill, hourOfDay, ms, order, words } from "./words.js";

const MOST_BARS = 400;
const LANE_HEIGHT = 17;
const LETTER_WIDTH = 6.7;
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
  midnight = new Date(hourOfDay(now, 0)).toISOString().slice(0, 19);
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

  const earliest = Math.min(now, hourOfDay(now, 9), ...[...wide, ...shown].map((halt) => ms(halt.started_at)));
  const from = Math.floor(earliest / HOUR) * HOUR;
  const to = Math.max(hourOfDay(now, 16), now) + HOUR / 2;
  const width = $("axis").clientWidth;
  const x = (at) => Math.round(((at - from) / (to - from)) * width);
  const place = (node, left, right) => {
    node.style.left = `${left}px`;
    if (right !== undefined) node.style.width = `${Math.max(3, right - left)}px`;
    return node;
  };
  const extent = (halt) => [x(ms(halt.started_at)), x(halt.ended_at ? ms(halt.ended_at) : now)];

  const marks = [];
  const step = HOUR * Math.ceil(56 / Math.max(1, x(from + HOUR)));
  for (let at = from; x(at) < width - 36; at += step) {
    marks.push(place(element("span", "tick", clock(at).slice(0, 5)), x(at)));
  }
  for (const halt of wide) marks.push(place(element("span", "band"), ...extent(halt)));
  marks.push(place(element("span", "now"), x(now)));
  fill($("axis"), marks);

  const lanes = [];
  fill($("lanes"), [...wide, ...shown].map((halt) => {
    const [left, right] = extent(halt);
    const label = halt.symbol === "*" ? words(halt.reason) : halt.symbol;
    const free = lanes.findIndex((end) => end <= left);
    const lane = free < 0 ? lanes.length : free;
    lanes[lane] = Math.max(right, left + 3) + label.length * LETTER_WIDTH + 12;
    const bar = element("a", halt.ended_at ? "bar ended" : "bar", place(element("i"), 0, right - left), label);
    const end = halt.ended_at ? clock(ms(halt.ended_at)) : "now";
    if (halt.symbol !== "*") bar.href = explanationOf(halt.symbol, halt.ended_at);
    bar.dataset.status = halt.reason === "luld_pause" ? "paused" : "halted";
    bar.title = `${words(halt.reason)}, ${clock(ms(halt.started_at))} to ${end}`;
    bar.style.top = `${lane * LANE_HEIGHT + 2}px`;
    return place(bar, left);
  }));
}
