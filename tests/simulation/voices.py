"""How each source tells of the day: real bytes, each labelled with the stops that it speaks of."""

import json
from typing import NamedTuple

from feeds.cta.encode import cta_breaker, cta_control, cta_reference, cta_status
from feeds.market.times import MILLISECOND, MINUTE, SECOND, new_york_datetime
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_venue_action
from feeds.utp.encode import utp_action, utp_breaker, utp_control, utp_directory, utp_venue_action
from haltstate import Timestamp
from tests.simulation.market import BREAKER, DUSK, LISTINGS, NEWS, PAUSE, SIP_HALT, SPINS

OFFICIAL, RELAY, PAGE = "official", "relay", "page"

NASDAQ_CODES = {NEWS: "T1", PAUSE: "LUDP"}
CTA_CODES = {NEWS: "P", PAUSE: "M"}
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
    trips_breaker: bool = False


class Feed:
    """What to say and when. A subclass has the words."""

    markets = ("XNAS", "XNYS")

    def __init__(self, market, chance, skew):
        self._market, self._chance, self._skew = market, chance, skew
        self._symbols = [symbol for symbol in LISTINGS if LISTINGS[symbol] in self.markets]

    def messages(self):
        said = [message for spin in SPINS for message in self._spin(spin + self._chance.randrange(3 * MINUTE))]
        breakers = {stop.level: stop.start for stop in self._market.stops if stop.level}
        for level, start in breakers.items():
            stops = tuple(stop for stop in self._market.stops if stop.level == level)
            at = start + self._skew
            said.append(Message(at, self.breaker(level, at), f"Level {level}", halts=stops, trips_breaker=True))
        for stop in self._market.stops:
            if stop.symbol in self._symbols and stop.kind != SIP_HALT:
                said += self._venue_halt(stop) if stop.venue else self._halt(stop)
        return sorted(said, key=lambda message: message.sent_at)

    def voice(self, symbol):
        return OFFICIAL

    def _halt(self, stop):
        symbol, voice, skew = stop.symbol, self.voice(stop.symbol), self._skew
        if stop.declared > SPINS[0] and not stop.silent:
            at = stop.declared + skew + (MILLISECOND if stop.kind == BREAKER else 0)
            yield Message(at, self.halt(stop, at), f"halt {symbol}", voice, halts=(stop,))
            if voice == RELAY and stop.kind != BREAKER and self._chance.random() < 0.2:
                at = self._chance.randrange(at + SECOND, min(stop.end - SECOND, max(DUSK, at + 2 * SECOND)))
                yield Message(at, self.resume(symbol, at, at), f"resume {symbol} too soon", voice, ends=(stop,))
        if stop.quoting:
            at = stop.quoting + skew
            yield Message(at, self.quote(symbol, stop.quoting, at), f"quote {symbol}", voice, halts=(stop,))
        if not stop.by_rule:
            at, ended = stop.end + skew, self._ended(symbol, stop.end)
            yield Message(at, self.resume(symbol, stop.end, at), f"resume {symbol}", voice, ends=ended)

    def _venue_halt(self, stop):
        for halted, when in ((True, stop.start), (False, stop.end)):
            if data := self.venue(stop, halted, when + self._skew):
                text = f"{'halt' if halted else 'resume'} {stop.symbol} on {stop.venue}"
                yield Message(when + self._skew, data, text, **{"halts" if halted else "ends": (stop,)})

    def _spin(self, at):
        yield Message(at, self.start_of_day(at), "start of day", opens_day=True)
        at += 10 * MILLISECOND
        for symbol in self._symbols:
            held = tuple(stop for stop in self._market.regulatory(symbol) if stop.declared < at < stop.end)
            text, ended = f"spin {symbol} {'halted' if held else 'trading'}", () if held else self._ended(symbol, at)
            *directory, status = self.restate(symbol, bool(held), at)
            yield from (Message(at, data, f"list {symbol}") for data in directory)
            yield Message(at, status, text, self.voice(symbol), held, ended)

    def _ended(self, symbol, at):
        return tuple(stop for stop in self._market.regulatory(symbol) if stop.end <= at)


class Utp(Feed):
    markets = ("XNAS",)
    breaker = staticmethod(utp_breaker)

    def start_of_day(self, at):
        return utp_control("I", at)

    def restate(self, symbol, halted, at):
        return [utp_directory(symbol, at, state="H" if halted else "T", reason="T1" if halted else "")]

    def halt(self, stop, at):
        return utp_action(stop.symbol, _state(stop), stop.start, _nasdaq_code(stop), sent_at=at)

    def quote(self, symbol, when, at):
        return utp_action(symbol, "Q", when, "T3", sent_at=at)

    def resume(self, symbol, when, at):
        return utp_action(symbol, "T", when, sent_at=at)

    def venue(self, stop, halted, at):
        return utp_venue_action(stop.symbol, "H" if halted else "T", at, NASDAQ_LETTERS[stop.venue])


class Cta(Feed):
    markets = ("XNYS",)
    breaker = staticmethod(cta_breaker)

    def start_of_day(self, at):
        return cta_control("A", at)

    def restate(self, symbol, halted, at):
        return [cta_reference(symbol, at, "P" if halted else " ")]

    def halt(self, stop, at):
        return cta_status(stop.symbol, "2", stop.start, CTA_CODES.get(stop.kind) or str(stop.level))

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

    def restate(self, symbol, halted, at):
        listing = itch_directory(symbol, at, "Q" if LISTINGS[symbol] == "XNAS" else "N")
        reason = "T1" if halted and LISTINGS[symbol] == "XNAS" else ""
        return [listing, itch_action(symbol, "H" if halted else "T", at, reason)]

    def halt(self, stop, at):
        if LISTINGS[stop.symbol] != "XNAS":
            return itch_action(stop.symbol, "H", at)
        return itch_action(stop.symbol, _state(stop), at, _nasdaq_code(stop))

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


def _state(stop):
    return "P" if stop.kind == PAUSE else "H"


def _nasdaq_code(stop):
    return NASDAQ_CODES.get(stop.kind) or f"MWC{stop.level}"


def sip_halt_lines(market):
    """No wire format has a halt of all listings, so these come as lines of the `notices` format."""
    stops = tuple(stop for stop in market.stops if stop.kind == SIP_HALT)
    if not stops:
        return []
    stop = stops[0]

    def line(at, kind, fields, **meaning):
        who = {"source": "processor", "via": "sip", "market": LISTINGS[stop.symbol], "symbol": "*"}
        data = json.dumps(who | {"kind": kind, "at": str(Timestamp(at))} | fields)
        return Message(at, data, f"{kind} * {who['market']}", **meaning)

    halt = line(stop.start, "halt", {"reason": "sip_halt"}, halts=stops)
    until = {"until": str(Timestamp(stop.end if stop.by_rule else stop.end - MINUTE))}
    if stop.by_rule:
        return [halt, line(stop.end - 6 * MINUTE, "resume_time", until, ends=stops)]
    return [halt, line(stop.end - 7 * MINUTE, "resume_time", until), line(stop.end, "resume", {}, ends=stops)]


def page(market, at):
    """NYSE's list of halts as it stood at this time. It drops fractions, and shows a resumption once that is set."""
    stops = tuple(stop for stop in market.stops if stop.kind in (NEWS, PAUSE) and stop.declared <= at)
    ended = tuple(stop for stop in stops if (stop.quoting or stop.end) <= at)
    rows = ["Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"]
    for stop in stops:
        exchange = "Nasdaq" if LISTINGS[stop.symbol] == "XNAS" else "NYSE"
        reason = "LULD pause" if stop.kind == PAUSE else "News pending"
        end = _cells(stop.end) if stop in ended else ","
        rows.append(f"{_cells(stop.start)},{stop.symbol},Inc.,{exchange},{reason},{end}")
    text = ", ".join(f"{stop.symbol} {'ended' if stop in ended else 'open'}" for stop in stops)
    return Message(at, "".join(f"{row}\n" for row in rows).encode(), text or "no rows", PAGE, stops, ended)


def _cells(at):
    return f"{new_york_datetime(at):%Y-%m-%d,%H:%M:%S}"
