"""The ground truth: what the markets really did on one day and the morning after. It knows nothing of the gateway."""

from dataclasses import dataclass
from datetime import date, time

from feeds.market.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND, new_york
from tests.simulation.clock import show

LISTINGS = {"NASA": "XNAS", "NASB": "XNAS", "NYA": "XNYS"}
OTHER_VENUE = {"XNAS": "XBOS", "XNYS": "ARCX"}

NEWS, PAUSE, BREAKER, SIP_HALT, VENUE = "news", "pause", "breaker", "SIP Halt", "venue halt"


def monday(hour, minute=0):
    return new_york(date(2026, 3, 2), time(hour, minute))


DAWN, OPEN, CLOSE, DUSK = monday(3, 30), monday(9, 30), monday(16), monday(20)
SPINS = (monday(3, 55), monday(3, 55) + DAY)
END = DUSK + DAY  # By when the gateway has begun to forget Monday.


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

    def __post_init__(self):
        self.declared = self.declared or self.start

    def __str__(self):
        detail = f" on {self.venue}" if self.venue else f" {self.level}" if self.level else ""
        late = f", declared {show(self.declared)}" if self.declared != self.start else ""
        return f"{self.symbol} {self.kind}{detail} ({show(self.start)} to {show(self.end)}{late})"


class Market:
    def __init__(self, chance):
        self._chance = chance
        self.stops = []
        wide = chance.choice([self._breakers, self._breakers, self._sip_halt, list])()
        for symbol in LISTINGS:
            shared = [stop for stop in wide if stop.symbol == symbol]
            own = self._own_stops(symbol, shared)
            for stop in shared:
                _fit_around(stop, own)
            self.stops += own + shared
        if chance.random() < 0.5:
            symbol, start = chance.choice(list(LISTINGS)), self._between(OPEN, CLOSE)
            end = start + self._between(SECOND, 2 * HOUR)
            self.stops.append(Stop(VENUE, symbol, start, end, venue=OTHER_VENUE[LISTINGS[symbol]]))
        self.stops.sort(key=lambda stop: stop.declared)

    def regulatory(self, symbol):
        return [stop for stop in self.stops if stop.symbol == symbol and not stop.venue]

    def features(self):
        """For the count of what the days have held."""
        for stop in self.stops:
            yield f"level {stop.level} breaker" if stop.level else stop.kind
            if stop.quoting:
                yield "quote period"
            if stop.declared != stop.start:
                yield "retroactive halt"
            if any(stop.start < spin < stop.end for spin in SPINS):
                yield "overnight halt"

    def _between(self, first, last):
        return self._chance.randrange(first, last, 1000)

    def _breakers(self):
        stops, start = [], self._between(OPEN + MINUTE, monday(13))
        for level in self._chance.choice([[1], [1], [1, 2], [1, 3], [3]]):
            for symbol in LISTINGS:
                end = DUSK if level == 3 else start + 15 * MINUTE + self._chance.choice([0, 0, 40 * SECOND])
                stops.append(Stop(BREAKER, symbol, start, end, level=level, by_rule=level == 3))
            start += self._between(20 * MINUTE, 2 * HOUR)
        return stops

    def _sip_halt(self):
        """Before the open it ends at its resume time. In regular hours it waits for the resume."""
        market, early = self._chance.choice(["XNAS", "XNYS"]), self._chance.random() < 0.4
        start = self._between(monday(7), monday(8)) if early else self._between(OPEN, monday(14))
        end = start + self._between(10 * MINUTE, HOUR)
        listed = [symbol for symbol in LISTINGS if LISTINGS[symbol] == market]
        return [Stop(SIP_HALT, symbol, start, end, silent=True, by_rule=early) for symbol in listed]

    def _own_stops(self, symbol, shared):
        """One after another. None begins in a halt of many symbols, or would end one with its resume."""
        chance, stops = self._chance, []
        start = declared = self._between(monday(7), CLOSE) if chance.random() < 0.9 else monday(15) - 3 * DAY
        for _ in range(chance.choice([0, 1, 2, 2, 3])):
            if start >= DUSK or any(each.start - MINUTE < declared and start < each.end + MINUTE for each in shared):
                break
            stop = self._own_stop(symbol, start, declared)
            for each in shared:
                if stop.venue and stop.start < each.end and each.start < stop.end + MINUTE:
                    return stops  # On CTA nothing would tell its resume from the reopening.
                if each.start - MINUTE < stop.end < each.end + MINUTE:
                    later = each.end + self._between(2 * MINUTE, HOUR)
                    stop.end, stop.kind = later if later < DUSK else OPEN + DAY, NEWS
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
        if start == declared and OPEN < start < CLOSE - 10 * MINUTE:
            if draw < 0.45:
                return Stop(PAUSE, symbol, start, start + 5 * MINUTE + self._between(0, SECOND))
            if draw < 0.55:
                return Stop(VENUE, symbol, start, start + self._between(SECOND, HOUR), venue=LISTINGS[symbol])
        end = max(declared, monday(7)) + self._between(20 * SECOND, 90 * MINUTE)
        if end >= DUSK or draw > 0.85:
            end = self._between(monday(7), monday(11)) + DAY
        return Stop(NEWS, symbol, start, end, declared)


def _fit_around(shared, own):
    """A symbol that is halted already gets no second halt message, and is not reopened with the others."""
    if shared.kind == BREAKER and (held := [stop for stop in own if stop.start < shared.start < stop.end]):
        shared.silent = shared.by_rule = True
        if shared.level < 3:
            shared.end = min(held[0].end, shared.start + 30 * MINUTE)
