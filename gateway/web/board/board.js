// The board's copy of the state, and when to draw it.

import * as companies from "./companies.js";
import * as explanation from "./explanation.js";
import { follow } from "./gateway.js";
import { drawBanners, drawCounts, drawEnded, drawHealth } from "./panels.js";
import { chime } from "./sound.js";
import * as table from "./table.js";
import "./theme.js";
import * as timeline from "./timeline.js";
import * as watchlist from "./watchlist.js";
import { $, clock, count, date, ms, words } from "./words.js";

const DRAW_MS = 100;

let shown = null; // The market and the states on the screen.
let next = null; // Where events go. After a reconnection it replaces `shown` only once it is whole.
let heartbeat = null;
let only = null; // The one status that the table shows, if a count has been clicked.
let stopped = 0;
let rearrange = true;
let timer = null;

// The time is the gateway's, so a wrong clock here changes nothing, and all durations stop when the gateway is lost.
const now = () => ms(heartbeat.sent_at);
const live = () => document.body.dataset.link === "live";
const marketHalts = (market) => [market.breaker, ...Object.values(market.listing_halts)].filter(Boolean);

function changed(rows = false) {
  rearrange ||= rows;
  timer ??= setTimeout(draw, DRAW_MS);
}

function draw() {
  timer = null;
  if (!shown || !heartbeat) return;
  const query = $("search").value.trim();
  if (rearrange) {
    const counts = table.arrange(shown.states, shown.market, query, only, now());
    drawCounts(counts, only);
    stopped = ["halted", "paused", "quoting"].reduce((sum, status) => sum + (counts.get(status) ?? 0), 0);
    rearrange = false;
  }
  if (live()) {
    document.title = `${count(stopped)} halted`;
    const current = () => [...marketHalts(shown.market), ...[...shown.states.values()].map((state) => state.halt)];
    timeline.load(now(), current, changed);
    companies.load(now(), () => changed(true));
    watchlist.load(now());
  }
  watchlist.draw(live());
  $("clock").textContent = clock(now());
  $("day").textContent = `${date(now())} New York`;
  drawBanners(shown.market, heartbeat, now());
  drawHealth(heartbeat, now());
  drawEnded(timeline.ended(query), now());
  table.draw(now());
  timeline.draw(now(), query);
}

function setLink(link, label) {
  document.body.dataset.link = link;
  document.title = $("link").textContent = label;
  $("lost").hidden = link !== "lost";
  watchlist.outdate();
  watchlist.draw(false);
}

const events = {
  begin() {
    next = { market: null, states: new Map() };
  },
  market(market) {
    // The market message does not say when a halt ended, or when it was replaced. The journal does.
    const ids = marketHalts(market).map((halt) => halt.id);
    const before = next.market ? marketHalts(next.market).map((halt) => halt.id) : ids;
    if (before.some((id) => !ids.includes(id))) timeline.forget();
    if (ids.some((id) => !before.includes(id))) chime("market");
    next.market = market;
    watchlist.outdate();
    marketHalts(market).forEach(timeline.note);
    changed(true);
  },
  state(state) {
    if (state.tradable && !Object.keys(state.venues).length) next.states.delete(state.symbol);
    else next.states.set(state.symbol, state);
    const halt = state.halt ?? state.last_halt;
    const isNews = next === shown && halt && !table.isShare(halt);
    if (isNews && table.matches($("search").value.trim(), state.symbol, words(halt.reason))) chime(state.change);
    timeline.note(state.last_halt);
    timeline.note(state.halt);
    watchlist.outdate(state.symbol);
    explanation.changed(state.symbol);
    changed(true);
  },
  synced() {
    shown = next;
    timeline.forget();
  },
  heartbeat(beat) {
    if (JSON.stringify(beat.coverage) !== JSON.stringify(heartbeat?.coverage)) watchlist.outdate();
    const newDay = heartbeat && date(now()) !== date(ms(beat.sent_at));
    heartbeat = beat;
    if (live()) return changed(newDay);
    setLink("live", "Live");
    rearrange = true;
    draw();
    explanation.open();
  },
};

function lost(why) {
  if (live()) chime("lost");
  setLink("lost", "Gateway lost");
  const [title, text] = $("lost").children;
  title.textContent = heartbeat ? "Lost the gateway. Do not rely on this page." : "Cannot reach the gateway.";
  text.textContent = `${heartbeat ? `Last heard at ${clock(now())}` : "Never heard"}: ${why}. Trying again.`;
}

function locked(refused) {
  setLink("locked", "Token needed");
  $("refused").textContent = refused ? "That token was refused." : "This gateway needs its read token.";
  $("unlock").hidden = false;
  $("token").focus();
  return new Promise((resolve) => {
    $("unlock").onsubmit = (event) => {
      event.preventDefault();
      resolve($("token").value.trim());
      $("unlock").reset();
      $("unlock").hidden = true;
    };
  });
}

$("table").addEventListener("scroll", () => heartbeat && table.draw(now()));
$("search").addEventListener("input", () => {
  $("table").scrollTop = 0;
  changed(true);
});
$("counts").addEventListener("click", (event) => {
  const status = event.target.closest("button")?.value;
  if (!status) return;
  only = status === only ? null : status;
  $("table").scrollTop = 0;
  changed(true);
});
$("find").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = encodeURIComponent($("search").value.trim());
});
addEventListener("resize", () => changed(true));
watchlist.onChange(() => changed(true));
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  $("search").focus();
});

follow({ events, lost, locked });
