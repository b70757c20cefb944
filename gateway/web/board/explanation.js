// One symbol's explanation. The address holds which: #SYMBOL, or #SYMBOL@TIME for a halt that has ended.

import { fullName } from "./companies.js";
import { get } from "./gateway.js";
import * as watchlist from "./watchlist.js";
import { $, clock, count, date, duration, element, exact, marketName, ms, words } from "./words.js";

const MOST_STEPS = 500;
const REFRESH_MS = 500;
const DOUBTS = {
  not_covered: "No source that carries this symbol was heard at that time, so a halt would not show here.",
  end_unknown: "A saved list shows a halt with no end, and nothing has been heard since.",
};

let symbol = null;
let asking = new AbortController();
let timer = null;

const stamp = (time) => `${date(ms(time))} ${exact(time).replace(/\.?(000)+$/, "")}`;

export function changed(changedSymbol) {
  if (changedSymbol === symbol) timer ??= setTimeout(open, REFRESH_MS);
}

/** Shows what the address asks for. */
export async function open() {
  clearTimeout(timer);
  timer = null;
  asking.abort();
  const { signal } = (asking = new AbortController());
  const [typed, at] = (new URLSearchParams(`s=${location.hash.slice(1)}`).get("s") ?? "").split("@");
  if (!typed) return $("explain").close();
  if (typed !== symbol || !$("explain").open) {
    $("subject").textContent = symbol = typed;
    $("standing").replaceChildren();
    $("company").replaceChildren();
    $("star").hidden = true;
    $("story").replaceChildren(element("p", "empty", "Reading the journal…"));
  }
  if (!$("explain").open) $("explain").showModal();
  try {
    const path = encodeURIComponent(typed);
    const state = await get(`v1/state/${path}`, signal);
    $("subject").textContent = symbol = state.symbol;
    standing(state);
    $("star").hidden = false;
    $("star").ariaPressed = watchlist.has(symbol);
    story(await get(`v1/explain/${path}${at ? `?at=${encodeURIComponent(at)}` : ""}`, signal), at);
    $("company").replaceChildren(element("span", "", fullName(symbol)));
  } catch (error) {
    if (!signal.aborted) $("story").replaceChildren(element("p", "empty", `No explanation: ${error.message}.`));
  }
}

function standing({ status, listing_market: listing, verdict }) {
  const stale = verdict.why === "stale";
  $("standing").dataset.status = stale && status === "trading" ? "unknown" : status;
  $("standing").replaceChildren(element("span", "", element("b", "pill", `${words(status)} now`)),
    element("span", "soft", listing ? `Listed on ${marketName(listing)}` : "Listing market not known"),
    ...(stale ? [element("i", "tag", "no live source covers it")] : []));
}

function story({ state, steps, at, doubt }, past) {
  const halt = (past ? state.last_halt : null) ?? state.halt ?? state.last_halt;
  const blocks = Object.entries(state.venues).map(([venue, { why, since }]) =>
    [marketName(venue), `${words(why)} since ${stamp(since)}`]);
  const shown = steps.slice(-MOST_STEPS).reverse();
  const some = shown.length < steps.length ? ` (${MOST_STEPS} of ${count(steps.length)})` : "";
  $("story").replaceChildren(
    ...(doubt ? [element("p", "banner warn", element("strong", "", `In doubt at ${clock(ms(at))}`),
      Object.hasOwn(DOUBTS, doubt) ? DOUBTS[doubt] : words(doubt))] : []),
    ...(halt ? facts(halt.ended_at ? "The halt that ended" : "The halt", describe(halt)) : []),
    ...(blocks.length ? facts("Venues that may not trade", blocks) : []),
    element("h3", "", `What the gateway heard${past ? ` up to ${clock(ms(at))}` : ""}, newest first${some}`),
    shown.length ? element("ol", "", ...shown.map((each) => step(each, at))) : element("p", "empty", "Nothing."),
  );
}

function facts(title, pairs) {
  const items = pairs.filter(Boolean).flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
  return [element("h3", "", title), element("dl", "facts", ...items)];
}

function describe(halt) {
  const notes = [!halt.confirmed && "unconfirmed", halt.retroactive && "retroactive", ...halt.flags].filter(Boolean);
  return [
    ["Reason", words(halt.reason) + (halt.raw_reason ? ` (code ${halt.raw_reason})` : "")],
    ["Start", `${stamp(halt.started_at)} (${words(halt.start_basis).toLowerCase()})`],
    ["First notice", stamp(halt.first_notice_at) + lateness(halt)],
    halt.ended_at && ["End", `${stamp(halt.ended_at)} (${halt.end_basis})`],
    halt.ended_at && ["Lasted", duration(ms(halt.ended_at) - ms(halt.started_at))],
    !halt.ended_at && halt.resume_at && ["Expected resume", stamp(halt.resume_at)],
    halt.reopening && ["Reopening", words(halt.reopening)],
    ["Heard on", halt.sources.join(", ")],
    notes.length && ["Notes", notes.map(words).join(", ")],
  ];
}

function lateness({ started_at: start, first_notice_at: heard }) {
  const nanoseconds = (time) => +time.slice(23, 29);
  const late = ms(heard) - ms(start) + (nanoseconds(heard) - nanoseconds(start)) / 1e6;
  if (late <= 0) return "";
  return ` (${late < 1000 ? `${+late.toPrecision(3)} ms` : duration(late)} after the start)`;
}

function step({ at, notice, voice, effect, rule, citation }, asOf) {
  const said = notice && [
    element("b", "", words(notice.kind) + (notice.symbol === "*" ? " (all symbols)" : "")),
    notice.raw_reason && element("code", "", notice.raw_reason),
    element("span", "soft", `from ${notice.source}${notice.operator ? ` (${notice.operator})` : ""}`),
    notice.market !== "XXXX" && element("span", "soft", marketName(notice.market)),
    voice && element("b", `pill ${{ official: "good", report: "fair" }[voice] ?? "poor"}`, voice),
    notice.restated && element("i", "tag", "restated"),
  ];
  const day = date(ms(at)) !== date(ms(asOf)) && element("small", "", date(ms(at)));
  return element("li", "step", element("time", "", stamp(at).slice(11), day), element("div", "",
    element("p", "", ...(said ?? [element("b", "", "By rule")])),
    element("p", "", `${effect.charAt(0).toUpperCase()}${effect.slice(1)}.`),
    notice?.note && element("blockquote", "", notice.note),
    rule && element("cite", "", [rule, citation].filter(Boolean).join(" · "))));
}

addEventListener("hashchange", open);
$("star").addEventListener("click", () => {
  watchlist.toggle(symbol);
  $("star").ariaPressed = watchlist.has(symbol);
});
$("explain").addEventListener("click", (event) => {
  if (event.target === $("explain") && event.offsetX < 0) $("explain").close(); // On the backdrop.
});
$("explain").addEventListener("close", () => {
  if ($("explain").open) return;
  asking.abort();
  symbol = null;
  history.replaceState(null, "", location.pathname + location.search);
});
