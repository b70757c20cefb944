"""The questions that a client answers, from its copies of one or more gateways. No I/O."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from threading import Lock
from weakref import WeakSet

from msgspec.structs import replace

from haltstate.changes import Changes
from haltstate.messages import Heartbeat, MarketState, SymbolState, Verdict
from haltstate.replica import Replica
from haltstate.snapshot import agree, change_between, is_plain
from haltstate.venues import books
from haltstate.vocabulary import Status, Why

# Among several gateways' verdicts, the highest of these is given.
_NO_ANSWER, _INCOMPLETE, _YES, _COMPLETE_YES, _OBJECTION = range(5)


class StaleError(RuntimeError):
    """No gateway is live, so there is no state to give."""


class Answers:
    """A symbol may trade only if a live gateway that covers its listing market says so, and no heeded one objects."""

    def __init__(
        self, prefixes: Sequence[str], stale_after: float, clock: Callable[[], float], require_complete: bool = False
    ) -> None:
        if not prefixes:
            raise ValueError("give at least one prefix")
        if not 1 < stale_after < 3600:
            raise ValueError("stale_after must be more than the second between heartbeats, and less than an hour")
        self._replicas = tuple(
            Replica(prefix, stale_after, self._changed, require_complete) for prefix in dict.fromkeys(prefixes)
        )
        self._clock = clock
        self._streams: WeakSet[Changes] = WeakSet()
        self._streams_lock = Lock()
        self._watchers: list[Callable[[str | None], None]] = []
        self._told: dict[str, SymbolState] = {}
        self._reviewed: tuple[list[Replica], list[Replica]] = ([], [])
        self._closed = False

    def can_trade(self, symbol: str, venue: str | None = None) -> bool:
        """Whether `symbol` may trade now, on `venue` if one is given. False whenever the client cannot be sure."""
        mics, now, vouched = books(venue), self._clock(), False
        for replica in self._replicas:
            if now < replica.live_until:
                allowed = replica.allows(symbol, mics)
                if allowed:
                    vouched = True
                elif allowed is not None:
                    return False
            elif now < replica.objects_until and replica.objects(symbol, mics):
                return False
        return vouched

    def verdict(self, symbol: str, venue: str | None = None) -> Verdict:
        """The answer of `can_trade`, with why, and what the venue does with orders. It is true if that is yes."""
        mics, now = books(venue), self._clock()
        best, best_rank = Verdict(venue, False, Why.STALE), _NO_ANSWER
        for replica in self._replicas:
            if now < replica.live_until:
                verdict = replica.verdict(symbol, venue, now)
                if verdict.may_trade:
                    rank = _COMPLETE_YES if verdict.complete else _YES
                elif verdict.why == Why.INCOMPLETE:
                    rank = _INCOMPLETE
                elif verdict.why not in (Why.STALE, Why.UNKNOWN):
                    return verdict
                else:
                    rank = _NO_ANSWER if replica.allows(symbol, mics) is None else _OBJECTION
            elif now < replica.objects_until and replica.objects(symbol, mics):
                verdict, rank = Verdict(venue, False, Why.STALE), _OBJECTION
            else:
                continue
            if rank > best_rank:
                best, best_rank = verdict, rank
        return best

    @property
    def live(self) -> bool:
        """Whether any gateway is live. A symbol can still be `stale`, for want of coverage."""
        return bool(self._voices()[0])

    def state(self, symbol: str) -> SymbolState:
        """What is known of `symbol`: the strictest among the gateways. Raises `StaleError`."""
        return _strictest(*self._voices_or_raise(), symbol)

    def halted(self) -> list[SymbolState]:
        """Every symbol in a Regulatory Halt, in alphabetical order. Raises `StaleError`."""
        live, heeded = self._voices_or_raise()
        symbols = {symbol for replica in live + heeded for symbol in replica.symbols() if replica.state(symbol).halt}
        return [_strictest(live, heeded, symbol) for symbol in sorted(symbols)]

    def market(self) -> MarketState:
        """The circuit breaker, `*` halts and halted venues. Raises `StaleError`."""
        live, heeded = self._voices_or_raise()
        markets = (replica.market for replica in live + heeded)
        return max(markets, key=lambda market: (bool(market.breaker), len(market.listing_halts), len(market.venues)))

    def heartbeats(self) -> dict[str, Heartbeat | None]:
        """The last heartbeat under each prefix, however old, with its sources' health and its coverage."""
        return {replica.topics.prefix: replica.heartbeat for replica in self._replicas}

    def changes(self) -> Changes:
        """Each change from now on. Each call gives a stream of its own."""
        stream = Changes(lambda: sum(replica.missed for replica in self._replicas))
        with self._streams_lock:
            self._streams.add(stream)
            if self._closed:
                stream._close()
        return stream

    def symbols(self) -> list[str]:
        """Every symbol that any gateway has named, in alphabetical order."""
        return sorted({symbol for replica in self._replicas for symbol in replica.symbols()})

    @property
    def live_until(self) -> float:
        """Until when, on `time.monotonic`, every yes given now would stand if nothing more were heard."""
        live = self._voices()[0]
        enough = [replica.live_until for replica in live if all(map(replica.covers_as_much_as, live))]
        return max(enough) if enough else min((replica.live_until for replica in live), default=-inf)

    @property
    def revision(self) -> object:
        """While this stays equal, verdicts change only for the symbols that `watch` names."""
        now = self._clock()
        return [(now < each.live_until, now < each.objects_until, each.revision) for each in self._replicas]

    @contextmanager
    def watch(self, callback: Callable[[str | None], None]) -> Iterator[None]:
        """Within the block, call back with each symbol that changes, and with None after any message or loss."""
        self._watchers = [*self._watchers, callback]
        try:
            yield
        finally:
            self._watchers = [each for each in self._watchers if each is not callback]

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        now = self._clock()
        for replica in self._replicas:
            if topic.startswith(replica.topics.prefix):
                replica.receive(topic, payload, retained, now)
        self._review()
        self._wake(None)

    def _wake(self, symbol: str | None) -> None:
        for callback in self._watchers:
            callback(symbol)

    def _caught_up(self, asked_at: float) -> None:
        for replica in self._replicas:
            replica.caught_up(asked_at)

    def _disconnected(self) -> None:
        for replica in self._replicas:
            replica.disconnected()
        self._wake(None)

    def _close(self) -> None:
        self._disconnected()
        with self._streams_lock:
            self._closed = True
            for stream in self._streams:
                stream._close()

    def _changed(self, state: SymbolState) -> None:
        self._wake(state.symbol)
        if len(self._replicas) == 1:
            self._tell(state)
            return
        live, heeded = self._voices()
        if live:
            self._tell_if_news(_strictest(live, heeded, state.symbol))
        elif state.halt and any(replica.state(state.symbol).halt for replica in heeded):
            self._tell_if_news(_strictest(heeded, [], state.symbol))  # It may have ended before one is live again.

    def _review(self) -> None:
        """When one of several gateways comes or goes, the strictest state may change with no message about it."""
        if len(self._replicas) > 1 and (voices := self._voices()) != self._reviewed:
            live, heeded = self._reviewed = voices
            if live:
                for symbol in {symbol for replica in live + heeded for symbol in replica.symbols()}:
                    self._tell_if_news(_strictest(live, heeded, symbol))

    def _tell_if_news(self, state: SymbolState) -> None:
        told = self._told.get(state.symbol)
        if not (agree(told, state) if told else is_plain(state)):
            self._told[state.symbol] = state
            self._tell(replace(state, change=change_between(told, state)))

    def _tell(self, state: SymbolState) -> None:
        with self._streams_lock:
            for stream in self._streams:
                stream._put(state)

    def _voices(self) -> tuple[list[Replica], list[Replica]]:
        """The live copies, and those that are only heeded."""
        now = self._clock()
        live = [replica for replica in self._replicas if now < replica.live_until]
        return live, [replica for replica in self._replicas if now < replica.objects_until and replica not in live]

    def _voices_or_raise(self) -> tuple[list[Replica], list[Replica]]:
        live, heeded = self._voices()
        if not live:
            raise StaleError("no gateway is live")
        return live, heeded


def _strictest(live: list[Replica], heeded: list[Replica], symbol: str) -> SymbolState:
    states = [replica.state(symbol) for replica in live]
    states += [state for replica in heeded if (state := replica.state(symbol)).status != Status.UNKNOWN]
    state = max(states, key=lambda state: (bool(state.halt), not state.tradable, bool(state.ssr)))
    venues = {venue: block for each in states for venue, block in each.venues.items()}
    return state if venues.keys() == state.venues.keys() else replace(state, venues=venues)
