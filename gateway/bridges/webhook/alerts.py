"""What there is to tell: the difference between what is so and what the reader was last told. No I/O.

There is no queue to overflow, and a halt that ended while the service was down is never announced as news.
"""

from collections.abc import Collection, Iterator
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from gateway.bridges.output import Row, Update
from haltstate import Halt, MarketState, Status, VenueBlock, Why

EVERY_MARKET = EVERY_SYMBOL = "*"


class Alert(Struct, frozen=True, omit_defaults=True):
    kind: str
    symbol: str | None = None
    market: str | None = None
    halt: Halt | None = None
    venue: str | None = None


class Told(Struct, frozen=True):
    """What the reader believes."""

    live: bool | None = None  # None until it has been told either.
    market_halts: dict[str, Halt] = {}
    uncovered: frozenset[str] = frozenset()
    unknown: frozenset[str] = frozenset()
    halts: dict[str, Halt] = {}
    venue_halts: frozenset[tuple[str, str]] = frozenset()  # Each a symbol, or `EVERY_SYMBOL`, and a venue.


class Alerts:
    def __init__(self, watchlist: Collection[str]) -> None:
        """An empty watchlist is every symbol."""
        self.watchlist = frozenset(watchlist)
        self.rows: dict[str, Row] = {}
        self.deadline = -inf
        self._market_halts: dict[str, Halt] = {}
        self._halted_venues: set[str] = set()
        self._venue_wide: dict[str, VenueBlock] = {}  # The last of each venue. Rows show it a little after its end.
        self._with_the_market: dict[str, str] = {}  # Symbols that a `*` halt stopped. They may outlast it.

    def take(self, update: Update) -> None:
        self.deadline, self._market_halts = update.deadline, _market_halts(update.market)
        self._halted_venues = set(update.market.venues)
        self._venue_wide |= update.market.venues
        for row in update.rows:
            if self.watchlist and row.symbol not in self.watchlist:
                continue
            self.rows[row.symbol] = row
            causes = {self._with_the_market.pop(row.symbol, None)}
            scopes = (EVERY_MARKET, row.state.listing_market)
            causes.update(_cause(halt) for scope, halt in self._market_halts.items() if scope in scopes)
            if row.state.halt and _cause(row.state.halt) in causes:
                self._with_the_market[row.symbol] = _cause(row.state.halt)

    def since(self, told: Told, live: bool) -> tuple[list[Alert], Told]:
        """The alerts, gravest first, and what the reader will believe once it has them."""
        if not live:
            lost = [] if told.live is False else [Alert("gateway_lost")]
            return lost, replace(told, live=False)
        doubted = (row for row in self.rows.values() if row.why in (Why.STALE, Why.INCOMPLETE))
        uncovered = frozenset(row.state.listing_market or EVERY_MARKET for row in doubted)
        unknown = self.watchlist - {symbol for symbol, row in self.rows.items() if row.why != Why.UNKNOWN}
        halts, venue_halts = dict(told.halts), self._venue_halts(told.venue_halts)
        alerts = [
            *([] if told.live else [Alert("watching" if told.live is None else "gateway_back")]),
            *self._market_alerts(told),
            *(Alert("coverage_lost", market=market) for market in sorted(uncovered - told.uncovered)),
            *(Alert("coverage_back", market=market) for market in sorted(told.uncovered - uncovered)),
            *(Alert("unknown_symbol", symbol) for symbol in sorted(unknown - told.unknown)),
            *sorted(self._symbol_alerts(halts), key=lambda alert: (alert.kind != "halted", alert.symbol)),
            *(Alert("venue_halted", symbol, venue=mic) for symbol, mic in sorted(venue_halts - told.venue_halts)),
            *(Alert("venue_resumed", symbol, venue=mic) for symbol, mic in sorted(told.venue_halts - venue_halts)),
        ]
        return alerts, Told(True, self._market_halts, uncovered, unknown, halts, venue_halts)

    def _venue_halts(self, told: frozenset[tuple[str, str]]) -> frozenset[tuple[str, str]]:
        """A symbol's share in the halt of a whole venue is not told. Its own lasts until the venue may trade it."""
        own = {
            (symbol, venue)
            for symbol, row in self.rows.items()
            for venue, block in row.state.venues.items()
            if block.why == Why.OPERATIONAL_HALT and block != self._venue_wide.get(venue)
        }
        lasting = {
            (symbol, venue)
            for symbol, venue in told
            if symbol != EVERY_SYMBOL and (venue in self.rows[symbol].venues or not self.rows[symbol].may_trade)
        }
        return frozenset(own | lasting | {(EVERY_SYMBOL, venue) for venue in self._halted_venues})

    def _market_alerts(self, told: Told) -> Iterator[Alert]:
        for scope, halt in self._market_halts.items():
            if _is_new(halt, told.market_halts.get(scope)):
                yield Alert("market_halted", market=scope, halt=halt)
        for scope in sorted(told.market_halts.keys() - self._market_halts.keys()):
            yield Alert("market_halt_ended", market=scope)

    def _symbol_alerts(self, halts: dict[str, Halt]) -> Iterator[Alert]:
        """Brings `halts` up to date. Only a yes is a resume: a halt that is no longer heard of has not ended."""
        for symbol, row in self.rows.items():
            if halt := row.state.halt:
                if symbol not in self._with_the_market:
                    if _is_new(halt, halts.get(symbol)):
                        yield Alert("halted", symbol, halt=halt)
                    halts[symbol] = halt
            elif symbol in halts and (row.may_trade or row.state.status == Status.DELISTED):
                del halts[symbol]
                yield Alert("resumed" if row.may_trade else "delisted", symbol, halt=row.state.last_halt)


def _market_halts(market: MarketState) -> dict[str, Halt]:
    return ({EVERY_MARKET: market.breaker} if market.breaker else {}) | market.listing_halts


def _cause(halt: Halt) -> str:
    return "market_wide" if halt.reason.startswith("market_wide") else halt.reason


def _is_new(halt: Halt, told: Halt | None) -> bool:
    """A correction moves the start and keeps the `id`. A snapshot may drop the `id`, and keeps the start."""
    return told is None or (halt.id != told.id and halt.started_at != told.started_at)
