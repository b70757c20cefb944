// The rules of "A safe subscriber" in docs/reference/protocol.md, for one gateway. No I/O: messages and times in, verdicts out.
// Times are seconds on a clock that never steps.

import { readHeartbeat, readMarket, readSnapshot, readState } from "./messages.js";
import { books } from "./venues.js";

const CONTESTED_SECONDS = 10;
const CLOCK_DRIFT = 0.001; // How much faster than the gateway's our clock may run.
const NO_MARKET = { seq: 0, stops: [] };

const no = (why, complete = false) => ({ mayTrade: false, why, complete });

export class Replica {
  #root;
  #staleAfter;
  #requireComplete;

  #states = new Map();
  #sinceSnapshot = new Map();
  #market = NO_MARKET;
  #coverage = new Map();

  #instance = null;
  #epoch = -1;
  #runIsCurrent = false; // Known from a message that was not retained.
  #seq = 0;
  #missedThrough = 0;
  #snapshotSeq = -1;
  #listingsVersion = -1;

  #freshUntil = -Infinity;
  #contestedUntil = -Infinity;
  #instances = new Map(); // When each was last heard live, the latest last.
  #uptime = null;
  #quickest = null; // The least (our clock - uptime), and when it was seen.
  #askedAt = null;
  #leastOffset = -Infinity;

  constructor({ prefix = "halts", staleAfter = 3, requireComplete = false, ...others } = {}) {
    const [misspelt] = Object.keys(others); // Passed over, a misspelt `requireComplete` would get the laxer answer.
    if (misspelt) throw new TypeError(`"${misspelt}" is not an option`);
    if (!/^[\w.-]+(\/[\w.-]+)*$/.test(prefix)) throw new RangeError(`"${prefix}" is not a topic prefix`);
    if (typeof staleAfter !== "number" || !(staleAfter > 1 && staleAfter < 3600)) {
      throw new RangeError("staleAfter is in seconds, and must be more than 1 and less than 3600");
    }
    this.#root = `${prefix}/v1/`;
    this.#staleAfter = staleAfter;
    this.#requireComplete = requireComplete;
  }

  topic(name) {
    return this.#root + name;
  }

  /** Whether it has a snapshot from this run, and has missed no change since. */
  get whole() {
    return this.#snapshotSeq >= this.#missedThrough;
  }

  isLive(now) {
    return this.whole && now < this.#freshUntil;
  }

  verdict(symbol, venue, now) {
    const mics = books(venue);
    if (!this.isLive(now)) return no("stale");
    const state = this.#states.get(symbol);
    if (!state || state.status === "unknown") return no("unknown");

    const coverages = state.market === null ? [...this.#coverage.values()] : [this.#coverage.get(state.market)];
    if (!coverages.length || coverages.some((each) => !each || each.level === "none")) return no("stale");
    const complete = coverages.every((each) => isComplete(each, symbol));
    if (state.status === "delisted") return no("delisted", complete);

    const stops = this.#market.stops.filter(({ seq }) => seq > state.seq && seq > this.#snapshotSeq);
    if (!state.tradable || stops.some(({ market }) => market === null || market === state.market)) {
      return no("regulatory_halt", complete);
    }
    for (const mic of mics) {
      const why = stops.find((stop) => stop.venue === mic)?.why ?? state.venues.get(mic);
      if (why !== undefined) return no(why, complete);
    }
    return this.#requireComplete && !complete ? no("incomplete") : { mayTrade: true, why: "ok", complete };
  }

  receive(topic, payload, retained, now) {
    // An empty payload is someone clearing a retained message.
    if (!payload.length || !topic.startsWith(this.#root)) return;
    const name = topic.slice(this.#root.length);
    const body = () => JSON.parse(payload.toString());
    try {
      if (name === "gateway") this.#onHeartbeat(readHeartbeat(body()), retained, now);
      else if (name === "snapshot") this.#onSnapshot(readSnapshot(body()), retained);
      else if (retained) return;
      else if (name === "market") this.#onMarket(readMarket(body()));
      else if (/^state\/[^/]+$/.test(name)) this.#onState(readState(body()));
    } catch {
      if (!retained) this.#freshUntil = -Infinity; // It may have been a halt. The next heartbeat's `seq` will tell.
    }
  }

  /** The broker has answered a request made at this time, so all that it had sent by then has been received. */
  answered(askedAt) {
    this.#askedAt = askedAt;
  }

  disconnected() {
    this.#askedAt = null;
    this.#distrust();
  }

  #distrust() {
    this.#freshUntil = this.#leastOffset = -Infinity;
    this.#uptime = this.#quickest = null;
    this.#runIsCurrent = false;
  }

  #onHeartbeat({ online, instance, epoch, seq, uptime, lag, coverage }, retained, now) {
    if (retained && this.#runIsCurrent) return;
    if (!online) {
      // A will can come late, from a connection that has been replaced, so it says nothing of run or `seq`.
      this.#freshUntil = -Infinity;
      return;
    }
    this.#join(instance, epoch, retained);
    this.#reach(seq);
    const previous = this.#uptime;
    this.#uptime = uptime;
    if (retained) return;
    this.#noteInstance(instance, now);
    if (previous === null || uptime >= previous) this.#coverage = coverage;
    if (previous !== null && uptime <= previous) return;
    const delay = this.#delay(uptime, now);
    // One heartbeat alone proves nothing: a broker's bridge passes a dead gateway's last one on as if it were new.
    if (previous !== null && now >= this.#contestedUntil) this.#freshUntil = now - delay - lag + this.#staleAfter;
  }

  /** A run that has been replaced never comes back, unless both are alive. */
  #noteInstance(instance, now) {
    const recent = [...this.#instances].filter(([, at]) => now - at < CONTESTED_SECONDS);
    if (recent.slice(0, -1).some(([name]) => name === instance)) {
      this.#contestedUntil = now + CONTESTED_SECONDS;
      this.#freshUntil = -Infinity;
    }
    this.#instances = new Map([...recent.filter(([name]) => name !== instance), [instance, now]]);
  }

  /** Time spent in queues, by the measure of the quickest heartbeat, as far as a round trip bears that out. */
  #delay(uptime, now) {
    const offset = now - uptime;
    const quickest = this.#quickest;
    let onTime = quickest ? Math.min(offset, quickest.offset + (now - quickest.at) * CLOCK_DRIFT) : offset;
    if (onTime === offset) this.#quickest = { offset, at: now };
    if (this.#askedAt !== null) {
      this.#leastOffset = Math.max(this.#leastOffset, this.#askedAt - uptime);
      onTime = Math.min(onTime, this.#leastOffset);
    }
    return offset - onTime;
  }

  #onSnapshot({ instance, epoch, seq, listingsVersion, market, states }, retained) {
    if (retained && this.#runIsCurrent && !this.#isRun(instance, epoch)) return;
    this.#join(instance, epoch, retained);
    if (seq < this.#snapshotSeq || (seq === this.#snapshotSeq && listingsVersion <= this.#listingsVersion)) return;
    this.#reach(seq);
    this.#sinceSnapshot = new Map([...this.#sinceSnapshot].filter(([, state]) => state.seq > seq));
    for (const [symbol, state] of this.#sinceSnapshot) states.set(symbol, state);
    this.#states = states;
    if (this.#market.seq <= seq) this.#market = market;
    this.#snapshotSeq = seq;
    this.#listingsVersion = listingsVersion;
  }

  #onMarket(market) {
    if (this.#advance(market)) this.#market = market;
  }

  #onState(state) {
    if (!this.#advance(state)) return;
    this.#states.set(state.symbol, state);
    this.#sinceSnapshot.set(state.symbol, state);
  }

  /** Count one change, unless it is a repeat. */
  #advance({ epoch, seq }) {
    if (epoch !== this.#epoch) this.#join(null, epoch, false);
    if (seq <= this.#seq) return false;
    this.#reach(seq - 1);
    this.#seq = seq;
    return true;
  }

  /** The gateway has sent everything through `seq`. */
  #reach(seq) {
    if (seq > this.#seq) this.#seq = this.#missedThrough = seq;
  }

  #isRun(instance, epoch) {
    return instance === this.#instance && epoch === this.#epoch;
  }

  /** Any other run starts the count again, even one with a lower epoch: its state directory may be new. */
  #join(instance, epoch, retained) {
    if (!this.#isRun(instance, epoch)) {
      this.#distrust();
      this.#instance = instance;
      this.#epoch = epoch;
      this.#seq = this.#missedThrough = 0;
      this.#snapshotSeq = this.#listingsVersion = -1;
      this.#sinceSnapshot = new Map();
      this.#market = NO_MARKET;
    }
    this.#runIsCurrent ||= !retained;
  }
}

function isComplete({ complete, incomplete }, symbol) {
  if (!incomplete.length) return complete;
  return /^[A-Z]/.test(symbol) && !incomplete.some(([first, stop]) => first <= symbol && symbol < stop);
}
