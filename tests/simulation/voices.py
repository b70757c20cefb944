"""How each wire feed tells of the day: real bytes, each labelled with the stops that it speaks of."""

from typing import NamedTuple

from feeds.cta.encode import cta_breaker, cta_control, cta_reference, cta_status
from feeds.market.times import MILLISECOND, MINUTE, SECOND
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_venue_action
from feeds.utp.encode import utp_action, utp_breaker, utp_control, utp_directory, utp_end_of_snapshot, utp_venue_action
from tests.simulation.features import NIGHT, STAMPS, WEEKEND
from tests.simulation.market import BREAKER, CARRY_OVER, LISTINGS, NEWS, PAUSE, SIP_HALT, Stop

OFFICIAL, RELAY, REPORT, OPERATOR, SNAPSHOT = "official", "relay", "report", "operator", "snapshot"
UNKNOWN_CODE = "X"

NASDAQ_CODES = {NEWS: "T1", PAUSE: "LUDP", CARRY_OVER: "MWC0"}
CTA_CODES = {NEWS: "P", PAUSE: "M", CARRY_OVER: "3"}
CTA_LETTERS = {"XNYS": "N", "ARCX": "P"}
NASDAQ_LETTERS = {"XNAS": "Q", "XBOS": "B"}


class Message(NamedTuple):
    """The gateway is given only `data`. The rest is for the checkers."""

    sent_at: int
    data: bytes
    text: str
    voice: str = OFFICIAL
    halts: tuple = ()
    ends: tuple = ()
    opens_day: bool = False
    ends_day: bool = False
    trips_breaker: bool = False
    stamped: int = 0  # The time that a resume bears, where that is later than the truth.
    frees: tuple = ()  # Stops that an operator lifts in error.
    restores: tuple = ()  # And then puts right.
    test: bool = False
    test_halt: str | None = None  # The symbol that a test message halts.
    lost: bool = False  # On both lines.


class Feed:
    """What to say and when. A subclass has the words."""

    markets = ("XNAS", "XNYS")
    trades_at_night = True

    def __init__(self, market, chance, features, skew):
        self._market, self._chance, self._features, self._skew = market, chance, features, skew
        self._symbols = [symbol for symbol in LISTINGS if LISTINGS[symbol] in self.markets]
        self._days = market.days

    def messages(self):
        said = [message for spin in self._spins() for message in self._spin(spin + self._chance.randrange(3 * MINUTE))]
        breakers = {stop.level: stop.start for stop in self._market.stops if stop.level}
        for level, start in breakers.items():
            stops = tuple(stop for stop in self._market.stops if stop.level == level)
            at = start + self._skew
            said.append(Message(at, self.breaker(level, at), f"Level {level}", halts=stops, trips_breaker=True))
        for stop in self._market.stops:
            if stop.symbol in self._symbols and stop.kind != SIP_HALT and not (stop.venue and stop.silent):
                said += self._venue_halt(stop) if stop.venue else self._halt(stop)
        said += self._between_days()
        if self._days.night and not self.trades_at_night:
            said = [each for each in said if not self._days.today(20) < each.sent_at < self._days.morning_spins[1]]
        return sorted(said, key=lambda message: message.sent_at)

    def voice(self, symbol):
        return OFFICIAL

    def _spins(self):
        return self._days.spins if self.trades_at_night else self._days.morning_spins

    def _between_days(self):
        return []

    def _halt(self, stop):
        symbol, voice, skew = stop.symbol, self.voice(stop.symbol), self._skew
        if stop.declared > self._days.spins[0] and not stop.silent:
            at = stop.declared + skew + (MILLISECOND if stop.kind == BREAKER else 0)
            yield from self._declare(stop, at)
            if voice == RELAY and stop.kind != BREAKER and self._chance.random() < 0.2:
                at = self._chance.randrange(
                    at + SECOND, min(stop.end - SECOND, max(self._days.today(20), at + 2 * SECOND))
                )
                yield Message(at, self.resume(symbol, at, at), f"resume {symbol} too soon", voice, ends=(stop,))
        if stop.quoting:
            at = stop.quoting + skew
            yield Message(at, self.quote(symbol, stop.quoting, at), f"quote {symbol}", voice, halts=(stop,))
        if not (stop.by_rule or stop.scheduled):
            yield self._reopen(stop, stop.end + skew)

    def _declare(self, stop, at):
        voice = self.voice(stop.symbol)
        if stop.kind != BREAKER and self._features.sometimes(STAMPS, 0.12):
            stop.misstamped = True
            data = self.unknown(stop.symbol, stop.start, at)
            yield Message(at, data, f"halt {stop.symbol} with an unknown code", voice, halts=(stop,))
        else:
            yield Message(at, self.halt(stop, stop.start, at), f"halt {stop.symbol}", voice, halts=(stop,))

    def _reopen(self, stop, at):
        symbol, ended = stop.symbol, self._ended(stop.symbol, stop.end)
        return Message(at, self.resume(symbol, stop.end, at), f"resume {symbol}", self.voice(symbol), ends=ended)

    def _venue_halt(self, stop):
        for halted, when in ((True, stop.start), (False, stop.end)):
            if data := self.venue(stop, halted, when + self._skew):
                text = f"{'halt' if halted else 'resume'} {stop.symbol} on {stop.venue}"
                yield Message(when + self._skew, data, text, **{"halts" if halted else "ends": (stop,)})

    def _spin(self, at):
        lost = self._features.sometimes(NIGHT, 0.2)
        yield Message(at, self.start_of_day(at), "start of day", opens_day=True, lost=lost)
        at += 10 * MILLISECOND
        for symbol in self._symbols:
            held, voice = self._held(symbol, at), self.voice(symbol)
            text, ended = f"spin {symbol} {'halted' if held else 'trading'}", () if held else self._missed(symbol, at)
            *directory, status = self.restate(symbol, held[-1] if held else None, at)
            yield from (Message(at, data, f"list {symbol}") for data in directory)
            # A relay gives no reason, so it cannot say that a breaker's halt will outlast the rule.
            told = tuple(stop for stop in held if voice == OFFICIAL or stop.kind != CARRY_OVER)
            yield Message(at, status, text, voice, told, ended)

    def _held(self, symbol, at):
        """A SIP Halt is in no symbol's status. The symbol's own halt comes last."""
        held = [stop for stop in self._market.regulatory(symbol) if stop.declared < at < stop.end]
        return tuple(sorted((stop for stop in held if stop.kind != SIP_HALT), key=lambda stop: stop.kind != BREAKER))

    def _missed(self, symbol, at):
        return tuple(stop for stop in self._ended(symbol, at) if stop.kind != SIP_HALT)

    def _ended(self, symbol, at):
        return tuple(stop for stop in self._market.regulatory(symbol) if stop.end <= at)


class Sip(Feed):
    """A SIP gives each action a time of its own, ends its day with a message, and sends test cycles on days off."""

    def _spins(self):
        first, second = super()._spins()
        late = self._features.sometimes(NIGHT, 0.2)  # After the evening's halts, and after trading has begun.
        return first, second + late * 20 * MINUTE

    def _between_days(self):
        if self._features & {NIGHT, WEEKEND}:
            at = self._days.today(20, 10)
            yield Message(at, self.end_of_day(at), "end of day", ends_day=True)
        if WEEKEND in self._features:
            at = self._days.day_off(10)
            yield Message(at, self.start_of_day(at), "test: start of day", opens_day=True, test=True)
            for symbol in self._symbols:
                at += MINUTE
                if self._held(symbol, at):
                    data = self._features.chance.choice([self.resume(symbol, at, at), *self.restate(symbol, None, at)])
                    yield Message(at, data, f"test: resume {symbol}", test=True)
                else:
                    data = self.halt(Stop(NEWS, symbol, at, at), at, at)
                    yield Message(at, data, f"test: halt {symbol}", test=True, test_halt=symbol)
            at += MINUTE
            yield Message(at, self.end_of_day(at), "test: end of day", test=True)

    def _declare(self, stop, at):
        symbol, features = stop.symbol, self._features
        if stop.kind == BREAKER or not features.sometimes(STAMPS, 0.4):
            yield from super()._declare(stop, at)
            return
        stop.misstamped, left = True, min(stop.end - stop.declared, 10 * MINUTE)
        resumed = max((each.end for each in self._ended(symbol, stop.start)), default=stop.start)
        before = stop.start - 5 * SECOND if stop.start - resumed > MINUTE else resumed - SECOND
        how, when = features.chance.choice([("ahead", stop.declared + left // 3), ("behind", before), ("", stop.start)])
        yield Message(at, self.halt(stop, when, at), f"halt {symbol} stamped {how or 'truly'}", halts=(stop,))
        if not how:
            at += left // 3
            yield Message(at, self.resume(symbol, stop.start - MINUTE, at), f"resume {symbol} from before its halt")

    def _reopen(self, stop, at):
        message = super()._reopen(stop, at)
        if stop.kind not in (NEWS, PAUSE) or not self._features.sometimes(STAMPS, 0.3):
            return message
        stop.misstamped, when = True, stop.end + self._features.chance.choice([SECOND, 20 * SECOND, -SECOND])
        text = f"resume {stop.symbol} stamped {'ahead' if when > stop.end else 'behind'}"
        return message._replace(data=self.resume(stop.symbol, when, at), text=text, stamped=when)


class Utp(Sip):
    markets = ("XNAS",)
    breaker = staticmethod(utp_breaker)

    def start_of_day(self, at):
        return utp_control("I", at)

    def end_of_day(self, at):
        return utp_control("Z", at)

    def restate(self, symbol, stop, at):
        return [utp_directory(symbol, at, state="H" if stop else "T", reason=self._code(stop) if stop else "")]

    def halt(self, stop, when, at):
        return utp_action(stop.symbol, _state(stop), when, self._code(stop), sent_at=at)

    def unknown(self, symbol, when, at):
        return utp_action(symbol, UNKNOWN_CODE, when, sent_at=at)

    def quote(self, symbol, when, at):
        return utp_action(symbol, "Q", when, "T3", sent_at=at)

    def resume(self, symbol, when, at):
        return utp_action(symbol, "T", when, sent_at=at)

    def venue(self, stop, halted, at):
        return utp_venue_action(stop.symbol, "H" if halted else "T", at, NASDAQ_LETTERS[stop.venue])

    def snapshot(self, at, number):
        """The Snap-Shot service: the directory, then each halt in force. `number` is the feed's last."""
        settled, ended = at - 3 * SECOND, []  # What ended since then may have its halt still on the way.
        for symbol in self._symbols:
            yield Message(at, utp_directory(symbol, at), f"list {symbol}")
            if held := self._held(symbol, at):
                stop = held[-1]
                yield Message(at, self.halt(stop, stop.start, at), f"{symbol} halted", SNAPSHOT, (stop,))
            else:
                ended += (stop for stop in self._missed(symbol, settled))
        for stop in self._market.stops:
            if stop.venue and not stop.silent and stop.symbol in self._symbols and stop.start < at:
                if at < stop.end:
                    yield Message(at, self.venue(stop, True, stop.start), f"halted on {stop.venue}", SNAPSHOT, (stop,))
                elif stop.end < settled:
                    ended.append(stop)
        yield Message(at, utp_end_of_snapshot(number, at), "end", SNAPSHOT, ends=tuple(ended))

    def _code(self, stop):
        return NASDAQ_CODES[PAUSE] if stop.as_pause else nasdaq_code(stop)


class Cta(Sip):
    markets = ("XNYS",)
    breaker = staticmethod(cta_breaker)

    def start_of_day(self, at):
        return cta_control("A", at)

    def end_of_day(self, at):
        return cta_control("Z", at)

    def restate(self, symbol, stop, at):
        return [cta_reference(symbol, at, cta_code(stop) if stop else " ")]

    def halt(self, stop, when, at):
        return cta_status(stop.symbol, "2", when, cta_code(stop))

    def unknown(self, symbol, when, at):
        return cta_status(symbol, UNKNOWN_CODE, when)

    def resume(self, symbol, when, at):
        return cta_status(symbol, "3", when)

    def venue(self, stop, halted, at):
        status, reason, when = ("2", "X", stop.start) if halted else ("3", " ", stop.end)
        return cta_status(stop.symbol, status, when, reason, participant=CTA_LETTERS[stop.venue])


class Itch(Feed):
    """Nasdaq's own book: the listing market's word for its listings, and a relay for the rest. It has one clock."""

    book = "XNAS"
    breaker = staticmethod(itch_breaker)

    def voice(self, symbol):
        return OFFICIAL if LISTINGS[symbol] == self.book else RELAY

    def start_of_day(self, at):
        return itch_event("O", at)

    def restate(self, symbol, stop, at):
        listing = itch_directory(symbol, at, "Q" if LISTINGS[symbol] == "XNAS" else "N")
        reason = nasdaq_code(stop) if stop and LISTINGS[symbol] == "XNAS" else ""
        return [listing, itch_action(symbol, "H" if stop else "T", at, reason)]

    def unknown(self, symbol, when, at):
        return itch_action(symbol, UNKNOWN_CODE, at)

    def halt(self, stop, when, at):
        if LISTINGS[stop.symbol] != "XNAS":
            return itch_action(stop.symbol, "H", at)
        return itch_action(stop.symbol, _state(stop), at, nasdaq_code(stop))

    def quote(self, symbol, when, at):
        return itch_action(symbol, "Q", at, "T3")

    def resume(self, symbol, when, at):
        return itch_action(symbol, "T", at)

    def venue(self, stop, halted, at):
        if stop.venue == self.book:
            return itch_venue_action(stop.symbol, "H" if halted else "T", at, NASDAQ_LETTERS[stop.venue])

    def _spin(self, at):
        yield from super()._spin(at)
        at += 20 * MILLISECOND
        yield Message(at, itch_event("S", at), "end of spin")


class Bx(Itch):
    book = "XBOS"
    trades_at_night = False


def _state(stop):
    return "P" if stop.kind == PAUSE else "H"


def cta_code(stop):
    return CTA_CODES.get(stop.kind) or str(stop.level)


def nasdaq_code(stop):
    return NASDAQ_CODES.get(stop.kind) or f"MWC{stop.level}"
