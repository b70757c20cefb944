// Times, durations and codes as a person reads them, and the one way that the board makes an element.

const REASONS = {
  luld_pause: "Volatility pause (LULD)",
  market_wide_1: "Circuit breaker, Level 1",
  market_wide_2: "Circuit breaker, Level 2",
  market_wide_3: "Circuit breaker, Level 3",
  market_wide_carry_over: "Circuit breaker, carried over",
  sip_halt: "SIP Halt",
  sec_suspension: "SEC suspension",
  non_compliance: "Listing non-compliance",
  value_outage: "Indicative value not published",
  unknown: "Reason not known",
  awaiting_band: "Awaiting price bands",
};

const MARKETS = {
  XNAS: "Nasdaq", XNYS: "NYSE", XASE: "NYSE American", ARCX: "NYSE Arca", XCHI: "NYSE Texas", XCIS: "NYSE National",
  BATS: "Cboe BZX", BATY: "Cboe BYX", EDGX: "Cboe EDGX", EDGA: "Cboe EDGA", XBOS: "Nasdaq Texas", XPSX: "Nasdaq PSX",
  IEXG: "IEX", MEMX: "MEMX", LTSE: "LTSE", TXSE: "TXSE",
};

const NEW_YORK = new Intl.DateTimeFormat("sv-SE", {
  timeZone: "America/New_York", dateStyle: "short", timeStyle: "medium", // Swedish writes 2026-03-02 10:00:00.
});

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const FRESH_MS = 30_000; // For how long a change is highlighted.

export const $ = (id) => document.getElementById(id);
export const order = (a, b) => (a < b ? -1 : +(a > b));
export const count = (number) => number.toLocaleString("en-US");
export const marketName = (mic) => (Object.hasOwn(MARKETS, mic) ? MARKETS[mic] : mic);
export const ms = (stamp) => Date.parse(`${stamp.slice(0, 23)}Z`);
export const date = (at) => NEW_YORK.format(at).slice(0, 10);
export const clock = (at) => NEW_YORK.format(at).slice(11);
export const exact = (stamp) => clock(ms(stamp)) + stamp.slice(19, 29);

/** Control characters and direction marks are spelled out, so that text cannot hide or reverse what is beside it. */
const printable = (text) => text.replace(/[\p{Cc}\p{Cf}]/gu,
  (mark) => mark === "\n" ? " " : `\\u${mark.codePointAt(0).toString(16).padStart(4, "0")}`);

/** Strings become text nodes, so nothing that a feed says is ever parsed as markup. */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean).map((child) => (typeof child === "string" ? printable(child) : child)));
  return made;
}

/** Keeps what is there if nothing differs, and with it the reader's focus and selection. */
export function fill(parent, children) {
  const old = parent.children;
  if (old.length === children.length && children.every((child, index) => child.isEqualNode(old[index]))) return;
  parent.replaceChildren(...children);
}

export function words(code) {
  if (Object.hasOwn(REASONS, code)) return REASONS[code];
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** The time of day, with the date if that is not today. */
export function when(at, now) {
  return date(at) === date(now) ? clock(at) : NEW_YORK.format(at).slice(0, 16);
}

export function duration(span) {
  const seconds = Math.max(0, Math.floor(span / 1000));
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  if (days) return `${count(days)}d ${two(hours)}h`;
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(seconds % 60)}`;
}

/** The instant at which New York's clocks show this hour on the day of `now`. */
function hourOfDay(now, hour) {
  const wall = Date.parse(`${date(now)}T00:00Z`) + hour * HOUR;
  const offset = (at) => Date.parse(`${date(at)}T${clock(at)}Z`) - at;
  return wall - offset(wall - offset(wall));
}

/** The start of New York's day, as a string that compares with the gateway's times. */
export const midnightOf = (now) => new Date(hourOfDay(now, 0)).toISOString().slice(0, 19);

export const explanationOf = (symbol, at) => `#${encodeURIComponent(symbol)}${at ? `@${at}` : ""}`;
