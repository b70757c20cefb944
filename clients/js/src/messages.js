// Reads what decides a verdict, and throws at anything else: a "false" in quotes must not pass for true.

function typed(value, type) {
  if (typeof value !== type || value === null) throw new TypeError(`expected a ${type}`);
  return value;
}

const number = (value) => typed(value, "number");
const string = (value) => typed(value, "string");
const boolean = (value) => typed(value, "boolean");

function list(value) {
  if (!Array.isArray(value)) throw new TypeError("expected a list");
  return value;
}

function mapOf(object = {}, read) {
  return new Map(Object.entries(typed(object, "object")).map(([key, value]) => [key, read(value)]));
}

const blocks = (venues) => mapOf(venues, (block) => string(block.why));

export function readHeartbeat({ online, instance = "", epoch, seq, uptime = 0, lag = 0, coverage }) {
  return {
    online: boolean(online),
    instance: string(instance),
    epoch: number(epoch),
    seq: number(seq),
    uptime: number(uptime),
    lag: number(lag),
    coverage: mapOf(coverage, ({ level, complete, incomplete = [] }) => ({
      level: string(level),
      complete: boolean(complete),
      incomplete: list(incomplete).map(([first, stop]) => [string(first), string(stop)]),
    })),
  };
}

export function readState({ symbol, listing_market: market, status, tradable, venues, epoch = 0, seq = 0 }) {
  return {
    symbol: string(symbol),
    market: market === null ? null : string(market),
    status: string(status),
    tradable: boolean(tradable),
    venues: blocks(venues),
    epoch: number(epoch),
    seq: number(seq),
  };
}

/** Each of `stops` has the `seq` that began it, and either a `venue` and `why`, or a listing `market` (null for all). */
export function readMarket({ breaker, listing_halts: halts, venues, since_seq: sinceSeq, epoch = 0, seq = 0 }) {
  const since = mapOf(sinceSeq, number);
  const halted = [...(breaker ? [[null, string(breaker.id)]] : []), ...mapOf(halts, (halt) => string(halt.id))];
  const stops = [
    ...halted.map(([market, id]) => ({ market, seq: since.get(id) ?? seq })),
    ...[...blocks(venues)].map(([venue, why]) => ({ venue, why, seq: since.get(venue) ?? seq })),
  ];
  return { epoch: number(epoch), seq: number(seq), stops };
}

export function readSnapshot(snapshot) {
  const seq = number(snapshot.seq);
  const states = new Map();
  const plain = { status: "trading", tradable: true, venues: new Map(), seq };
  for (const [market, symbols] of mapOf(snapshot.listings, list)) {
    for (const symbol of symbols) states.set(symbol, { ...plain, market: market || null });
  }
  const listing = (symbol, otherwise) => (states.has(symbol) ? states.get(symbol).market : otherwise);
  for (const { status, venues, cohorts } of list(snapshot.groups)) {
    const shared = { status: string(status), tradable: status === "trading", venues: blocks(venues), seq };
    for (const symbol of list(cohorts).flatMap(([, symbols]) => list(symbols))) {
      states.set(symbol, { ...shared, market: listing(symbol, null) });
    }
  }
  for (const state of list(snapshot.states).map(readState)) {
    states.set(state.symbol, { ...state, market: listing(state.symbol, state.market) });
  }
  return {
    instance: string(snapshot.instance),
    epoch: number(snapshot.epoch),
    seq,
    listingsVersion: number(snapshot.listings_version),
    market: readMarket(typed(snapshot.market, "object")),
    states,
  };
}
