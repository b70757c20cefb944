"""A client for tests of the programs that use one."""

import re
import time
from collections.abc import Iterable, Mapping
from itertools import count
from threading import RLock
from typing import Self

from msgspec.structs import replace

from haltstate.answers import Answers
from haltstate.codec import encode
from haltstate.messages import Coverage, Halt, Heartbeat, MarketState, SymbolState, VenueBlock, Verdict
from haltstate.replica import STALE_AFTER_SECONDS
from haltstate.snapshot import Snapshot, change_between
from haltstate.timestamp import Timestamp
from haltstate.topics import Topics
from haltstate.venues import books, exchanges
from haltstate.vocabulary import Basis, Change, CoverageLevel, Reason, Status, Why

__all__ = ["FakeHaltClient"]

_TOPICS = Topics()
_SYMBOL = re.compile(r"[A-Z]+(\.[A-Z]+)*")
_MARKET = "XNAS"
_BREAKERS = {1: Reason.MARKET_WIDE_1, 2: Reason.MARKET_WIDE_2, 3: Reason.MARKET_WIDE_3}


class FakeHaltClient(Answers):
    """The real client's logic, fed the messages that a gateway would send. No broker, and no time passes.

        halts = FakeHaltClient(["AAPL", "MSFT"])
        halts.halt("AAPL")
        assert not halts.can_trade("AAPL")

    It is live from the start. `with` and `async with` both work, and leaving ends the `changes` streams.
    """

    def __init__(
        self, symbols: Iterable[str] | Mapping[str, str] | None = None, *, require_complete: bool = False
    ) -> None:
        """
        Args:
            symbols: Those that are listed, or a mapping of each to its listing market. Any other is `unknown`. By
                default every symbol in the dotted form is listed.
        """
        super().__init__([_TOPICS.prefix], STALE_AFTER_SECONDS, lambda: self._uptime, require_complete)
        names = [symbols] if isinstance(symbols, str) else symbols or ()
        listings = names if isinstance(names, Mapping) else dict.fromkeys(names, _MARKET)
        self._lists_any = symbols is None
        self._markets = {_MARKET, *listings.values()}
        self._states = {name: SymbolState(name, market, Status.TRADING, True) for name, market in listings.items()}
        self._market = MarketState(epoch=1)
        self._seq, self._uptime, self._halt_ids = 0, 0.0, count(1)
        self._online = self._complete = True
        self._lock = RLock()  # Asking can list a symbol, and any thread may ask.
        self.go_live()

    def halt(self, symbol: str, reason: str = Reason.NEWS_PENDING, *, venue: str | None = None) -> None:
        """A Regulatory Halt, or with `venue` an Operational Halt on that venue alone."""
        with self._lock:
            state = self._listed(symbol)
            if venue is None:
                status = Status.PAUSED if reason == Reason.LULD_PAUSE else Status.HALTED
                halt = self._new_halt(symbol, Reason(reason))
                self._publish(replace(state, status=status, tradable=False, halt=halt))
            else:
                books(venue)
                blocks = dict.fromkeys(exchanges(venue), VenueBlock(Why.OPERATIONAL_HALT, _now()))
                self._publish(replace(state, venues=state.venues | blocks))

    def resume(self, symbol: str, *, venue: str | None = None) -> None:
        """End the symbol's Regulatory Halt, a circuit breaker's included, or with `venue` that venue's own halt."""
        with self._lock:
            state = self._listed(symbol)
            if venue is not None:
                self._publish(replace(state, venues={m: b for m, b in state.venues.items() if m not in books(venue)}))
            elif state.halt:
                ended = replace(state.halt, ended_at=_now(), end_basis=Basis.OFFICIAL)
                self._publish(replace(state, status=Status.TRADING, tradable=True, halt=None, last_halt=ended))

    def circuit_breaker(self, level: int | None = 1) -> None:
        """Halt every symbol. None ends the breaker, and leaves halted what was halted for another reason."""
        if level is not None and level not in _BREAKERS:
            raise ValueError("level is 1, 2 or 3, or None to end the circuit breaker")
        with self._lock:
            breaker = None if level is None else self._new_halt("*", _BREAKERS[level])
            self._seq += 1
            since_seq = {breaker.id: self._seq} if breaker else {}
            self._market = MarketState(breaker, since_seq=since_seq, epoch=1, seq=self._seq, updated_at=_now())
            self._send(_TOPICS.market, self._market)
            for symbol, state in list(self._states.items()):
                if state.halt is None or state.halt.reason in _BREAKERS.values():
                    self.halt(symbol, breaker.reason) if breaker else self.resume(symbol)

    def go_incomplete(self) -> None:
        """The gateway may have missed a halt of any symbol, until `go_live`."""
        with self._lock:
            self._complete = False
            self._beat()

    def go_stale(self) -> None:
        """Lose the gateway, until `go_live`. What happens meanwhile is learnt then."""
        with self._lock:
            self._online = False
            self._disconnected()

    def go_live(self) -> None:
        """Have a gateway again, with complete knowledge."""
        with self._lock:
            self._online = self._complete = True
            listings: dict[str, list[str]] = {}
            for state in self._states.values():
                listings.setdefault(state.listing_market or "", []).append(state.symbol)
            states = [state for state in self._states.values() if state.updated_at]
            self._beat()
            self._send(
                _TOPICS.snapshot, Snapshot("fake", 1, self._seq, 0, _now(), self._market, {}, listings, states, [])
            )
            self._beat()

    def can_trade(self, symbol: str, venue: str | None = None) -> bool:
        self._list(symbol)
        return super().can_trade(symbol, venue)

    def verdict(self, symbol: str, venue: str | None = None) -> Verdict:
        self._list(symbol)
        return super().verdict(symbol, venue)

    def state(self, symbol: str) -> SymbolState:
        self._list(symbol)
        return super().state(symbol)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._online = False
        self._close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.__exit__()

    def _list(self, symbol: str) -> None:
        with self._lock:
            if self._lists_any and symbol not in self._states and _SYMBOL.fullmatch(symbol):
                self._publish(SymbolState(symbol, _MARKET, Status.TRADING, True))
                if self._market.breaker:
                    self.halt(symbol, self._market.breaker.reason)

    def _listed(self, symbol: str) -> SymbolState:
        self._list(symbol)
        if symbol not in self._states:
            raise ValueError(f'"{symbol}" is not listed; name it in FakeHaltClient(symbols), in the form BRK.B')
        return self._states[symbol]

    def _new_halt(self, symbol: str, reason: str) -> Halt:
        now = _now()
        return Halt(f"fake-{next(self._halt_ids)}", symbol, reason, None, now, Basis.OFFICIAL, now, confirmed=True)

    def _publish(self, state: SymbolState) -> None:
        before = self._states.get(state.symbol)
        change = change_between(before, state) if before else Change.RESTATED
        self._seq += 1
        state = self._states[state.symbol] = replace(state, change=change, epoch=1, seq=self._seq, updated_at=_now())
        self._send(_TOPICS.state(state.symbol), state)

    def _changed(self, state: SymbolState) -> None:
        if state.change == Change.RESTATED:  # Listing a symbol because it was asked about is no event.
            self._wake(state.symbol)
        else:
            super()._changed(state)

    def _beat(self) -> None:
        self._uptime += 1e-6
        coverage = dict.fromkeys(self._markets, Coverage(CoverageLevel.OFFICIAL, self._complete))
        heartbeat = Heartbeat(True, 1, self._seq, _now(), coverage=coverage, instance="fake", uptime=self._uptime)
        self._send(_TOPICS.gateway, heartbeat)

    def _send(self, topic: str, message: object) -> None:
        if self._online:
            self._receive(topic, encode(message), retained=False)


def _now() -> Timestamp:
    return Timestamp(time.time_ns())
