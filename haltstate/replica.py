"""A subscriber's copy of one gateway's state. No I/O: messages and a monotonic time in, verdicts out.

The copy is live while all of these hold:

* It is whole: it has a snapshot from this run of the gateway, and has missed no `seq` since.
* It is fresh: a heartbeat vouches for a moment less than `stale_after` seconds ago.
* It has one author: two runs have not lately taken turns under its prefix.

A copy that is not live vouches for nothing, but its halts are heeded for `stale_after` seconds after its gateway's
last word. For that long another gateway can still look live while the same halt is on its way from it, or lost.

One thread may feed it while others ask. Each value that they read is replaced whole, in an order that errs on the
side of not trading.
"""

from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from haltstate.codec import decode
from haltstate.messages import Halt, Heartbeat, MarketState, OrderRules, SymbolState, VenueBlock, Verdict
from haltstate.snapshot import Snapshot, SnapshotHead, agree, change_between, gist, is_plain, unpack
from haltstate.topics import Topics
from haltstate.verdict import Covered, covered_markets, judge
from haltstate.vocabulary import Change, Status, Why

STALE_AFTER_SECONDS = 3.0
CONTESTED_SECONDS = 10.0  # Two gateways that push each other off the broker take turns faster than this.
_CLOCK_DRIFT = 0.001  # How much faster than the gateway's our clock may run.


class _Stop(NamedTuple):
    """An entry of `market` that some symbols' states may not show yet."""

    since_seq: int
    scope: str | None  # A halt's listing market (None is all of them), or the blocked venue.
    cause: Halt | VenueBlock


class Replica:
    def __init__(
        self,
        prefix: str = "halts",
        stale_after: float = STALE_AFTER_SECONDS,
        on_change: Callable[[SymbolState], None] = lambda state: None,
        require_complete: bool = False,
    ) -> None:
        self.topics = Topics(prefix)
        self.heartbeat: Heartbeat | None = None
        self.market = MarketState()
        self.live_until = -inf
        self.fresh_until = -inf
        self.objects_until = -inf
        self.contested_until = -inf
        self.delay = 0.0  # How much longer than its quickest the last heartbeat took to get here.
        self.missed = 0  # Changes that never arrived.
        self._stale_after = stale_after
        self._on_change = on_change
        self._require_complete = require_complete

        self._states: dict[str, SymbolState] = {}
        self._stops: tuple[_Stop, ...] = ()
        self._order_rules: Mapping[str, OrderRules] = {}
        self._covered: Covered = {}

        self._run: tuple[str | None, int] = (None, -1)  # Instance and epoch.
        self._run_is_current = False  # Known from a message that was not retained.
        self._seq = 0
        self._missed_through = 0
        self._snapshot_seq = -1
        self._listings_version = -1
        self._since_snapshot: dict[str, SymbolState] = {}
        self._uptime: float | None = None
        self._quickest: tuple[float, float] | None = None  # The least (our clock - uptime), and when it was seen.
        self._caught_up_to: float | None = None  # What arrives from here on reached the broker after this time.
        self._least_offset = -inf  # What that proves (our clock - uptime) to be at least.
        self._instances: dict[str, float] = {}  # When each was last heard live, the latest last.

    @property
    def whole(self) -> bool:
        return self._snapshot_seq >= self._missed_through

    @property
    def revision(self) -> object:
        """All that can change a verdict without a call of `on_change`."""
        return self._run, self._missed_through, self.whole, self._listings_version, self._stops, self._covered

    def covers_as_much_as(self, other: "Replica") -> bool:
        return all(
            (ours := self._covered.get(market)) and (not self._require_complete or ours.complete or ours == theirs)
            for market, theirs in other._covered.items()
        )

    def verdict(self, symbol: str, venue: str | None, now: float) -> Verdict:
        if now < self.live_until:
            return judge(self.state(symbol), venue, self._order_rules, self._covered, self._require_complete)
        return Verdict(venue, False, Why.STALE)

    def allows(self, symbol: str, books: tuple[str, ...]) -> bool | None:
        """The quick form, for a live copy. None where it knows of no bar, but does not hear the symbol well enough."""
        state = self.state(symbol)
        if not state.tradable or (state.venues and not state.venues.keys().isdisjoint(books)):
            return False
        coverage = self._covered.get(state.listing_market)
        return (coverage is not None and (not self._require_complete or coverage.is_complete(symbol))) or None

    def objects(self, symbol: str, books: tuple[str, ...]) -> bool:
        """For a copy that is heeded but not live. It may have missed the listing of a symbol that it does not know."""
        return self.state(symbol).status != Status.UNKNOWN and self.allows(symbol, books) is False

    def state(self, symbol: str) -> SymbolState:
        """The last known state, live or not."""
        stops = self._stops  # Read first: they are dropped only after the states that replace them are in.
        state = self._states.get(symbol)
        if state is None:
            return SymbolState(symbol, None, Status.UNKNOWN, False)
        return _stopped(state, stops) if stops else state

    def symbols(self) -> list[str]:
        return list(self._states)

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        if not payload:  # Someone cleared a retained message.
            return
        topics = self.topics
        try:
            if topic == topics.gateway:
                self._on_heartbeat(decode(payload, Heartbeat), retained, now)
            elif topic == topics.snapshot:
                self._on_snapshot(payload, retained, now)
            elif topic == topics.market:
                self._on_market(decode(payload, MarketState), retained, now)
            elif topics.symbol(topic):
                self._on_state(decode(payload, SymbolState), retained, now)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            if not retained:  # It may have been a halt. The next heartbeat's `seq` will tell.
                self.fresh_until = -inf
        self.live_until = self.fresh_until if self.whole else -inf

    def caught_up(self, asked_at: float) -> None:
        """The broker has answered a request made at this time, so all that it had sent by then has been received."""
        self._caught_up_to = asked_at

    def disconnected(self) -> None:
        self._caught_up_to = None
        self._distrust()

    def _distrust(self) -> None:
        self.live_until = self.fresh_until = -inf
        self.delay = 0.0
        self._run_is_current = False
        self._uptime = self._quickest = None
        self._least_offset = -inf

    def _on_heartbeat(self, heartbeat: Heartbeat, retained: bool, now: float) -> None:
        if retained and self._run_is_current:
            return
        if not heartbeat.online:
            # A will can come late, from a connection that has been replaced, so it says nothing of run or `seq`.
            self.heartbeat, self.fresh_until, self.delay = heartbeat, -inf, 0.0
            return
        self._join(heartbeat.instance, heartbeat.epoch, retained)
        self._reach(heartbeat.seq)
        self.heartbeat = heartbeat
        self._heed(now)
        previous, self._uptime = self._uptime, heartbeat.uptime
        if retained:
            return
        self._note_instance(heartbeat.instance, now)
        if previous is None or heartbeat.uptime >= previous:
            self._covered = covered_markets(heartbeat.coverage)
        if previous is None or heartbeat.uptime > previous:
            self.delay = self._delay(heartbeat.uptime, now)
            # One heartbeat alone proves nothing: a bridge passes a dead gateway's last one on as if it were new.
            if previous is not None and now >= self.contested_until:
                self.fresh_until = now - self.delay - heartbeat.lag + self._stale_after

    def _note_instance(self, instance: str, now: float) -> None:
        """A run that has been replaced never comes back, unless both are alive."""
        recent = {name: at for name, at in self._instances.items() if now - at < CONTESTED_SECONDS}
        if instance in list(recent)[:-1]:
            self.contested_until, self.fresh_until = now + CONTESTED_SECONDS, -inf
        recent.pop(instance, None)
        self._instances = recent | {instance: now}

    def _heed(self, now: float) -> None:
        if self._snapshot_seq >= 0:  # Until then the states are those of an earlier run.
            self.objects_until = now + self._stale_after

    def _delay(self, uptime: float, now: float) -> float:
        """Time spent in queues, ours included, found without comparing the two machines' clocks.

        The quickest heartbeat so far is the measure of "on time". It may have been late too, so it is believed only
        as far as a round trip to the broker bears it out.
        """
        offset = on_time = now - uptime
        if self._quickest is not None:
            quickest, seen_at = self._quickest
            on_time = min(offset, quickest + (now - seen_at) * _CLOCK_DRIFT)
        if on_time == offset:
            self._quickest = (offset, now)
        if self._caught_up_to is not None:
            self._least_offset = max(self._least_offset, self._caught_up_to - uptime)
            on_time = min(on_time, self._least_offset)
        return offset - on_time

    def _on_snapshot(self, payload: bytes, retained: bool, now: float) -> None:
        head = decode(payload, SnapshotHead)
        if retained and self._run_is_current and (head.instance, head.epoch) != self._run:
            return
        self._join(head.instance, head.epoch, retained)
        if (head.seq, head.listings_version) <= (self._snapshot_seq, self._listings_version):
            return
        self._reach(head.seq)
        changed = []
        if not self.whole or head.listings_version != self._listings_version:
            changed = self._load(decode(payload, Snapshot))
        self._snapshot_seq, self._listings_version = head.seq, head.listings_version
        self._since_snapshot = {symbol: s for symbol, s in self._since_snapshot.items() if s.seq > head.seq}
        self._stops = self._unsettled()
        if not retained or (self.heartbeat and self.heartbeat.online):
            self._heed(now)
        self.live_until = self.fresh_until if self.whole else -inf
        for state in changed:
            self._on_change(state)

    def _load(self, snapshot: Snapshot) -> list[SymbolState]:
        """Take the snapshot's word for every symbol not heard of since. Returns the states that this changes."""
        states, changed, whole = unpack(snapshot), [], self.whole
        for symbol, state in states.items():
            held = self._states.get(symbol)
            heard = self._since_snapshot.get(symbol)
            if heard and heard.seq > snapshot.seq:
                continue
            if held and gist(held) == gist(state):
                if whole or (heard and heard.seq > self._missed_through):  # Ours is as true, and may say more.
                    moved = held.listing_market != state.listing_market
                    states[symbol] = replace(held, listing_market=state.listing_market) if moved else held
                elif not agree(held, state):
                    changed.append(replace(state, change=Change.UPDATED))
            elif held or not is_plain(state):
                changed.append(replace(state, change=change_between(held, state)))
        states.update((symbol, s) for symbol, s in self._since_snapshot.items() if s.seq > snapshot.seq)
        self._states, self._order_rules = states, snapshot.order_rules
        if self.market.seq <= snapshot.seq:
            self.market = snapshot.market
        return changed

    def _on_market(self, market: MarketState, retained: bool, now: float) -> None:
        if not retained and self._advance(market.epoch, market.seq):
            self._heed(now)
            self.market = market
            self._stops = self._unsettled()

    def _on_state(self, state: SymbolState, retained: bool, now: float) -> None:
        if not retained and self._advance(state.epoch, state.seq):
            self._heed(now)
            self._states[state.symbol] = self._since_snapshot[state.symbol] = state
            self._on_change(state)
            return
        # A retained or repeated state decides nothing. It may fill in what a snapshot left out, if the two agree.
        held = self._states.get(state.symbol)
        if (
            held
            and held.updated_at is None
            and state.epoch == held.epoch
            and state.seq <= held.seq
            and agree(state, held)
        ):
            self._states[state.symbol] = replace(state, listing_market=held.listing_market)

    def _advance(self, epoch: int, seq: int) -> bool:
        """Count one change, unless it is a repeat."""
        if epoch != self._run[1]:
            self._join(None, epoch, retained=False)
        if seq <= self._seq:
            return False
        self._reach(seq - 1)
        self._seq = seq
        return True

    def _reach(self, seq: int) -> None:
        """The gateway has sent everything through `seq`."""
        if seq > self._seq:
            self.live_until = -inf
            if self._snapshot_seq >= 0:
                self.missed += seq - self._seq
            self._seq = self._missed_through = seq

    def _join(self, instance: str | None, epoch: int, retained: bool) -> None:
        """Any other run starts the count again, even one with a lower epoch: its state directory may be new."""
        if (instance, epoch) != self._run:
            self._distrust()
            self._run = (instance, epoch)
            self._seq = self._missed_through = 0
            self._snapshot_seq = self._listings_version = -1
            self._since_snapshot, self._stops, self.market = {}, (), MarketState()
        self._run_is_current |= not retained

    def _unsettled(self) -> tuple[_Stop, ...]:
        return tuple(stop for stop in _stops(self.market) if stop.since_seq > self._snapshot_seq)


def _stops(market: MarketState) -> Iterator[_Stop]:
    for scope, halt in [(None, market.breaker), *market.listing_halts.items()]:
        if halt:
            yield _Stop(market.since_seq.get(halt.id, market.seq), scope, halt)
    for venue, block in market.venues.items():
        yield _Stop(market.since_seq.get(venue, market.seq), venue, block)


def _stopped(state: SymbolState, stops: tuple[_Stop, ...]) -> SymbolState:
    for since_seq, scope, cause in stops:
        if state.seq >= since_seq:
            continue
        if isinstance(cause, VenueBlock):
            state = replace(state, venues={**state.venues, scope: cause})
        elif state.tradable and scope in (None, state.listing_market):
            state = replace(state, status=Status.HALTED, tradable=False, halt=replace(cause, symbol=state.symbol))
    return state
