"""The ground truth: what the markets really did on one day and the next. It knows nothing of the gateway."""

from dataclasses import dataclass
from functools import cached_property

from feeds.market.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND
from tests.simulation.clock import show
from tests.simulation.features import CAUSES, LISTING_CHANGES, NIGHT, OPERATOR, STAMPS

LISTINGS = {"NASA": "XNAS", "NASB": "XNAS", "NYA": "XNYS"}
OTHER_VENUE = {"XNAS": "XBOS", "XNYS": "ARCX"}

NEWS, PAUSE, BREAKER, SIP_HALT, VENUE = "news", "pause", "breaker", "SIP Halt", "venue halt"
CARRY_OVER, MISTAKE, OLD_LISTING = "carried-over breaker", "wrong entry", "halt of an old listing"
MOVER = "MOVR"  # No feed names it.


@dataclass(eq=False)
class Stop:
    """One symbol may not trade from `start` until `end`: anywhere, or on `venue` alone."""

    kind: str
    symbol: str
    start: int
    end: int
    declared: int = 0  # Later than the start if it is retroactive.
    quoting: int | None = None
    venue: str | None = None
    level: int | None = None
    silent: bool = False  # Part of a halt of many symbols, with no halt message of its own.
    by_rule: bool = False  # It ends with no resume.
    scheduled: int | None = None  # When a pause was to end, if another halt took its place and no resume was sent.
    on_page: bool = True
    as_pause: bool = False  # UTP gives it a pause's reason, though with the state of a halt.
    misstamped: bool = False  # A feed gave it a wrong time or an unknown code.

    def __post_init__(self):
        self.declared = self.declared or self.start

    def __str__(self):
        detail = f" on {self.venue}" if self.venue else f" {self.level}" if self.level else ""
        late = f", declared {show(self.declared)}" if self.declared != self.start else ""
        return f"{self.symbol} {self.kind}{detail} ({show(self.start)} to {show(self.end)}{late})"


@dataclass
class ListingChange:
    """Nasdaq halts `MOVER` for good. It leaves the directory, and may come back as another security."""

    halt: Stop
    leaves: int
    market: str | None  # Where it is listed from `halt.end`. If that is `leaves`, it has moved.
    deleted: bool  # A source says that it is delisted.


class Market:
    def __init__(self, chance, features):
        self._chance, self._features = chance, features
        self.days = days = features.days()
        self._open, self._close, self._dusk = days.today(9, 30), days.today(16), days.today(20)
        self.stops = []
        self.mistakes = []  # Halts that an operator enters and that never were.
        self.listing_change = None
        wide = chance.choice([self._breakers, self._breakers, self._sip_halt, list])()
        for symbol in LISTINGS:
            shared = [stop for stop in wide if stop.symbol == symbol]
            own = self._own_stops(symbol, shared)
            for stop in shared:
                _fit_around(stop, own)
            self.stops += own + shared
        if chance.random() < 0.5:
            symbol, start = chance.choice(list(LISTINGS)), self._between(self._open, self._close)
            end = start + self._between(SECOND, 2 * HOUR)
            self.stops.append(Stop(VENUE, symbol, start, end, venue=OTHER_VENUE[LISTINGS[symbol]]))
        self._add_features(wide)
        self.stops.sort(key=lambda stop: stop.declared)

    @cached_property
    def all_stops(self):
        """With those that no feed tells of. Ask once the operator's day has been planned."""
        return self.mistakes + self.stops + ([self.listing_change.halt] if self.listing_change else [])

    def regulatory(self, symbol):
        return [stop for stop in self.stops if stop.symbol == symbol and not stop.venue]

    def events(self):
        """For the count of what the days have held."""
        for stop in self.stops:
            yield f"level {stop.level} breaker" if stop.level else stop.kind
            if stop.quoting:
                yield "quote period"
            if stop.declared != stop.start:
                yield "retroactive halt"
            if any(stop.start < spin < stop.end for spin in self.days.spins):
                yield "overnight halt"
            if stop.scheduled:
                yield "pause replaced by a halt"
            if stop.as_pause:
                yield "pause held overnight"
            if self.days.night and self.days.eve(20) < stop.start < self.days.tomorrow(4):
                yield "halt in the evening or night"
            if stop.venue and stop.silent:
                yield "halt of a whole venue"
        if change := self.listing_change:
            yield (
                "listing gone" if not change.market else "listing moved" if change.market == "XNYS" else "ticker reused"
            )

    def _between(self, first, last):
        return self._chance.randrange(first, last, 1000)

    def _breakers(self):
        stops, start = [], self._between(self._open + MINUTE, self.days.today(13))
        level_3_ends = self.days.tomorrow(4) if self.days.night else self._dusk
        for level in self._chance.choice([[1], [1], [1, 2], [1, 3], [3]]):
            for symbol in LISTINGS:
                end = level_3_ends if level == 3 else start + 15 * MINUTE + self._chance.choice([0, 0, 40 * SECOND])
                stops.append(Stop(BREAKER, symbol, start, end, level=level, by_rule=level == 3))
            start += self._between(20 * MINUTE, 2 * HOUR)
        return stops

    def _sip_halt(self):
        """Before the open it ends at its resume time. In regular hours it waits for the resume."""
        market, early = self._chance.choice(["XNAS", "XNYS"]), self._chance.random() < 0.4
        start = (
            self._between(self.days.today(7), self.days.today(8))
            if early
            else self._between(self._open, self.days.today(14))
        )
        end = start + self._between(10 * MINUTE, HOUR)
        listed = [symbol for symbol in LISTINGS if LISTINGS[symbol] == market]
        return [Stop(SIP_HALT, symbol, start, end, silent=True, by_rule=early) for symbol in listed]

    def _own_stops(self, symbol, shared):
        """One after another. None begins in a halt of many symbols, or would end one with its resume."""
        chance, stops = self._chance, []
        start = declared = (
            self._between(self.days.today(7), self._close) if chance.random() < 0.9 else self.days.today(15) - 3 * DAY
        )
        for _ in range(chance.choice([0, 1, 2, 2, 3])):
            if start >= self._dusk or any(
                each.start - MINUTE < declared and start < each.end + MINUTE for each in shared
            ):
                break
            stop = self._own_stop(symbol, start, declared)
            for each in shared:
                if stop.venue and stop.start < each.end and each.start < stop.end + MINUTE:
                    return stops  # On CTA nothing would tell its resume from the reopening.
                if each.start - MINUTE < stop.end < each.end + MINUTE:
                    later = each.end + self._between(2 * MINUTE, HOUR)
                    stop.end, stop.kind = later if later < self._dusk else self.days.tomorrow(9, 30), NEWS
            if stop.kind == NEWS and LISTINGS[symbol] == "XNAS" and stop.end - declared > 10 * MINUTE:
                stop.quoting = stop.end - 5 * MINUTE
            stops.append(stop)
            start = declared = stop.end + chance.choice([100_000, 400 * MILLISECOND, 15 * SECOND, 20 * MINUTE, HOUR])
            if not stop.venue and chance.random() < 0.25:  # Half of these take back a resume given in error.
                start = stop.end + chance.choice([0, 10 * MINUTE])
                declared = start + self._between(3 * SECOND, 3 * MINUTE)
        return stops

    def _own_stop(self, symbol, start, declared):
        draw = self._chance.random()
        if start == declared and self._open < start < self._close - 10 * MINUTE:
            if draw < 0.45:
                return Stop(PAUSE, symbol, start, start + 5 * MINUTE + self._between(0, SECOND))
            if draw < 0.55:
                return Stop(VENUE, symbol, start, start + self._between(SECOND, HOUR), venue=LISTINGS[symbol])
        end = max(declared, self.days.today(7)) + self._between(20 * SECOND, 90 * MINUTE)
        if end >= self._dusk or draw > 0.85:
            end = self._between(self.days.tomorrow(7), self.days.tomorrow(11))
        return Stop(NEWS, symbol, start, end, declared)

    def _add_features(self, wide):
        features = self._features
        for symbol in LISTINGS:
            if CAUSES in features:
                self._change_causes(symbol)
            if NIGHT in features:
                self._night(symbol)
            if features.sometimes(STAMPS, 0.5):
                self._halt_across_the_spin(symbol)
        if features.sometimes(OPERATOR, 0.4):
            self._halt_a_whole_venue()
        if LISTING_CHANGES in features and not wide:
            self._change_a_listing()

    def _add_if_free(self, *stops):
        first, last = stops[0].start - 5 * MINUTE, stops[-1].end + 5 * MINUTE
        own = [stop for stop in self.stops if stop.symbol == stops[0].symbol]
        if not any(stop.start < last and first < stop.end for stop in own):
            self.stops += stops

    def _change_causes(self, symbol):
        features, days = self._features, self.days
        start = features.between(self._open + MINUTE, days.today(15))
        news = start + features.between(20 * SECOND, 4 * MINUTE)
        end = news + features.between(10 * MINUTE, 40 * MINUTE)
        self._add_if_free(
            Stop(PAUSE, symbol, start, news, scheduled=start + 5 * MINUTE),
            Stop(NEWS, symbol, news, end, on_page=features.chance.random() < 0.5),
        )
        if LISTINGS[symbol] == "XNAS" and features.chance.random() < 0.4:
            start = features.between(days.today(15, 55), self._close)
            self._add_if_free(Stop(NEWS, symbol, start, days.tomorrow(7), as_pause=True))

    def _night(self, symbol):
        """A Level 3 breaker is carried into the new day, or else a corporate action or news may halt the symbol."""
        features, days = self._features, self.days
        if held := [stop for stop in self.regulatory(symbol) if stop.start < self._dusk < stop.end]:
            if [stop.level for stop in held] == [3]:
                end = days.tomorrow(4) + features.chance.choice([SECOND, 20 * MINUTE])
                self.stops.append(Stop(CARRY_OVER, symbol, days.eve(20, 44), end, silent=True))
        elif (draw := features.chance.random()) < 0.7:
            first, last = (days.eve(20, 50), days.eve(21)) if draw < 0.4 else (days.eve(21, 30), days.tomorrow(3))
            self._add_if_free(Stop(NEWS, symbol, features.between(first, last), days.tomorrow(8)))

    def _halt_across_the_spin(self, symbol):
        """The spin says that the symbol trades, and a halt with an older action time follows."""
        spin = self.days.spins[1]
        # A page does not say when a row was added, so there it would look like a halt that the spin had ended.
        stop = Stop(NEWS, symbol, spin - SECOND, self.days.tomorrow(7, 30), declared=spin + 4 * MINUTE, on_page=False)
        self._add_if_free(stop)

    def _halt_a_whole_venue(self):
        """Over the start or the end of a symbol's own halt there, if it has one."""
        features = self._features
        own = next((stop for stop in self.stops if stop.venue in OTHER_VENUE.values()), None)
        venue, middle = (own.venue, features.chance.choice([own.start, own.end])) if own else ("XBOS", self._close)
        start, end = middle - features.between(SECOND, 10 * MINUTE), middle + features.between(MINUTE, 10 * MINUTE)
        for symbol, market in LISTINGS.items():
            if OTHER_VENUE[market] == venue:
                self.stops.append(Stop(VENUE, symbol, start, end, venue=venue, silent=True))

    def _change_a_listing(self):
        features, days = self._features, self.days
        market, leaves = features.chance.choice(["XNYS", "XNAS", None]), days.tomorrow(3, 30)
        end = {"XNYS": leaves, "XNAS": days.tomorrow(9), None: days.end + DAY}[market]
        halt = Stop(OLD_LISTING, MOVER, features.between(self._open, self._close), end)
        self.listing_change = ListingChange(halt, leaves, market, deleted=features.chance.random() < 0.5)


def _fit_around(shared, own):
    """A symbol that is halted already gets no second halt message, and is not reopened with the others."""
    if shared.kind == BREAKER and (held := [stop for stop in own if stop.start < shared.start < stop.end]):
        shared.silent = shared.by_rule = True
        if shared.level < 3:
            shared.end = min(held[0].end, shared.start + 30 * MINUTE)
