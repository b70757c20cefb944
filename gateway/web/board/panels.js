// The banners, the counts, coverage and the sources.

import { $, count, duration, element, fill, marketName, ms, when, words } from "./words.js";

const FALLS = { market_wide_1: "7%", market_wide_2: "13%", market_wide_3: "20%" };
const COUNTED = { halted: "Halted", paused: "Paused", quoting: "Quoting", venue: "Venue only" };

export function drawCounts(counts) {
  fill($("counts"), Object.entries(COUNTED).map(([status, label]) => {
    const pair = element("div", "", element("dt", "", label), element("dd", "", count(counts.get(status) ?? 0)));
    if (counts.has(status)) pair.dataset.status = status;
    return pair;
  }));
}

export function drawBanners(market, heartbeat, now) {
  const banner = (kind, title, text, since) => element("p", `banner ${kind}`, element("strong", "", title),
    element("span", "", text), since && element("time", "", duration(now - ms(since))));
  const terms = (halt) => [
    `Since ${when(ms(halt.started_at), now)}.`,
    halt.resume_at && `Expected to resume at ${when(ms(halt.resume_at), now)}.`,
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
    banners.push(banner("stop", `${words(halt.reason)}: all ${marketName(mic)} listings`, terms(halt), halt.started_at));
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
  if (!heartbeat.journal_ok) {
    banners.push(banner("warn", "The journal is failing", "Halts are still published, but a restart could lose them."));
  }
  fill($("banners"), banners);
}

export function drawHealth(heartbeat, now) {
  fill($("coverage"), Object.entries(heartbeat.coverage).map(([mic, { level, complete }]) => {
    const partial = level !== "none" && !complete && element("i", "tag", "partial");
    if (partial) partial.title = "No whole spin or snapshot yet, or a gap since: an older halt may be missing.";
    const tone = { official: "good", reported: "fair", none: "bad" }[level] ?? "poor";
    return element("li", tone, element("b", "", marketName(mic)), partial, element("span", "level", level));
  }));

  const sources = Object.entries(heartbeat.sources).sort(([, a], [, b]) => a.healthy - b.healthy);
  $("healthy").textContent = `${sources.filter(([, source]) => source.healthy).length} of ${sources.length} healthy`;
  fill($("sources"), sources.map(([name, { format, healthy, idle, problem, last_heard_at: heard }]) => {
    const quiet = heard && now - ms(heard);
    const last = !heard ? "not heard" : quiet < 2000 ? "live" : `${duration(quiet)} ago`;
    return element("li", !healthy ? "bad" : idle ? "idle" : "good", element("b", "", name), element("code", "", format),
      element("span", "soft", idle ? "outside hours" : last), problem && element("p", "", problem));
  }));
}
