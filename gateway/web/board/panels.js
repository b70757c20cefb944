// The banners, the counts, the halts that ended last, coverage and the sources.

import {
  $, FRESH_MS, clock, count, duration, element, explanationOf, fill, marketName, ms, order, when, words,
} from "./words.js";

const FALLS = { market_wide_1: "7%", market_wide_2: "13%", market_wide_3: "20%" };
const COUNTED = { halted: "Halted", paused: "Paused", quoting: "Quoting", venue: "Venue only" };
const LEVELS = { none: "bad", relayed: "poor", reported: "fair", official: "good" }; // The worst is shown first.
const MOST_ENDED = 50;

/** Each count is a button that shows only that status. They are made once, so that a change never steals a click. */
export function drawCounts(counts, only) {
  if (!$("counts").firstChild) {
    $("counts").append(...Object.entries(COUNTED).map(([value, label]) =>
      Object.assign(element("button", "", element("b"), element("span", "", label)), { value })));
  }
  for (const button of $("counts").children) {
    button.firstChild.textContent = count(counts.get(button.value) ?? 0);
    button.ariaPressed = button.value === only;
    button.dataset.status = counts.has(button.value) ? button.value : "unknown";
  }
}

export function drawEnded(halts, now) {
  const last = halts.sort((a, b) => order(b.ended_at, a.ended_at)).slice(0, MOST_ENDED);
  const items = last.map(({ symbol, reason, started_at: start, ended_at: end, end_basis: basis }) => {
    const link = element("a", now - ms(end) < FRESH_MS && "fresh", element("b", "symbol", symbol),
      element("span", "soft", basis === "delisted" ? "delisted" : `after ${duration(ms(end) - ms(start))}`),
      element("time", "", clock(ms(end))));
    return element("li", "", Object.assign(link, { href: explanationOf(symbol, end), title: words(reason) }));
  });
  fill($("ended"), items.length ? items : [element("li", "empty", "None.")]);
}

/** A range as the config has it: ["A", "CE"] is A–CD. */
function rangeName([first, stop]) {
  if (stop.endsWith("A")) return `${first} up to ${stop}`;
  const last = stop.slice(0, -1) + String.fromCharCode(stop.charCodeAt(stop.length - 1) - 1);
  return `${first}–${last < first ? last.padEnd(first.length, "Z") : last}`;
}

/** The names of the wanted markets, grouped by their incomplete ranges in words. Those with none come last. */
function byIncomplete(heartbeat, wanted) {
  const groups = new Map();
  for (const [mic, each] of Object.entries(heartbeat.coverage).filter(([, each]) => wanted(each))) {
    const ranges = each.complete || each.level === "none" ? "" : each.incomplete.map(rangeName).join(", ") || "A–Z";
    groups.set(ranges, [...(groups.get(ranges) ?? []), marketName(mic)]);
  }
  return [...groups].sort(([a], [b]) => !a - !b);
}

export function drawBanners(market, heartbeat, now) {
  const banner = (kind, title, text, since) => element("p", `banner ${kind}`, element("strong", "", title),
    element("span", "", text), since && element("time", "", duration(now - ms(since))));
  const terms = (halt) => [
    `Since ${when(ms(halt.started_at), now)}.`,
    halt.resume_at && (ms(halt.resume_at) > now
      ? `Expected to resume at ${when(ms(halt.resume_at), now)}, in ${duration(ms(halt.resume_at) - now)}.`
      : `Due at ${when(ms(halt.resume_at), now)}: each symbol now waits for its listing market.`),
    !halt.confirmed && "Not yet confirmed.",
    ...halt.flags.map((flag) => `${words(flag)}.`),
  ].filter(Boolean).join(" ");

  const banners = [];
  const { breaker } = market;
  if (breaker) {
    const fall = FALLS[breaker.reason] ? `The S&P 500 fell ${FALLS[breaker.reason]}. ` : "";
    banners.push(banner("stop", words(breaker.reason), fall + terms(breaker), breaker.started_at));
  }
  for (const [mic, halt] of Object.entries(market.listing_halts)) {
    const title = `${words(halt.reason)}: all ${marketName(mic)} listings`;
    banners.push(banner("stop", title, terms(halt), halt.started_at));
  }
  for (const [mic, { why, since }] of Object.entries(market.venues)) {
    const text = `No symbol may trade on that venue. Since ${when(ms(since), now)}.`;
    banners.push(banner("warn", `${words(why)}: ${marketName(mic)}`, text, since));
  }
  const deaf = Object.keys(heartbeat.coverage).filter((mic) => heartbeat.coverage[mic].level === "none");
  if (deaf.length) {
    const text = `No live source covers ${deaf.map(marketName).join(", ")}. Halts there would not show.`;
    banners.push(banner("warn", "Coverage lost", text));
  }
  const doubts = byIncomplete(heartbeat, (each) => each.level !== "none" && !each.complete)
    .map(([ranges, markets]) => `${ranges} on ${markets.join(", ")}`);
  if (doubts.length) {
    const text = `A halt may have been missed among the listings ${doubts.join("; ")}. Strict clients do not trade them.`;
    banners.push(banner("warn", "Incomplete", text));
  }
  if (!heartbeat.journal_ok) {
    banners.push(banner("warn", "The journal is failing", "Halts are still published, but a restart could lose them."));
  }
  fill($("banners"), banners);
}

export function drawHealth(heartbeat, now) {
  fill($("coverage"), Object.keys(LEVELS).flatMap((level) =>
    byIncomplete(heartbeat, (each) => each.level === level).map(([ranges, markets]) =>
      element("li", ranges ? "poor" : LEVELS[level], element("b", "", words(level)),
        ranges && element("i", "tag", "incomplete"), ranges && element("span", "soft", ranges),
        element("p", "", markets.map((name) => name.replaceAll(" ", "\u00a0")).join(", "))))));

  const sources = Object.entries(heartbeat.sources).sort(([, a], [, b]) => a.healthy - b.healthy);
  $("healthy").textContent = `${sources.filter(([, source]) => source.healthy).length} of ${sources.length} healthy`;
  fill($("sources"), sources.map(([name, { format, healthy, idle, problem, last_heard_at: heard }]) => {
    const quiet = heard && now - ms(heard);
    const last = !heard ? "not heard" : quiet < 2000 ? "live" : `${duration(quiet)} ago`;
    return element("li", !healthy ? "bad" : idle ? "idle" : "good", element("b", "", name), element("code", "", format),
      element("span", "soft", idle ? "outside hours" : last), problem && element("p", "", problem));
  }));
}
