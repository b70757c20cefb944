"""An operator's day: true entries, mistakes, and the entries that put those right."""

from dataclasses import dataclass

from feeds.market.times import LATEST, MINUTE, SECOND
from gateway.web.types import Entry
from haltstate import Timestamp
from tests.simulation.market import LISTINGS, MISTAKE, NEWS, SIP_HALT, Stop
from tests.simulation.voices import OPERATOR, Message


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    entry: Entry | None  # None withdraws `after`.
    lift: bool = False
    after: "Step | None" = None  # It is left out unless this one was entered.
    too_late: int = LATEST


def entries(market, features):
    said = [*_sip_halt(market), *_whole_venue(market)]
    for symbol in LISTINGS:
        stops = market.regulatory(symbol)
        # A lift ends every halt of its symbol, so only a halt that stands alone gets one.
        alone = [
            stop
            for stop in stops
            if stop.kind == NEWS
            and stop.declared > market.days.today(7)
            and stop.end - stop.declared > 5 * MINUTE
            and not any(each is not stop and each.start <= stop.end and stop.start < each.end for each in stops)
        ]
        if alone:
            story = features.chance.choice([_true_halt, _wrong_lift, _wrong_lift, _dated_ahead])
            said += story(features.chance.choice(alone), market, features)
        if features.chance.random() < 0.3:
            said += _wrong_halt(symbol, market, features)
    return sorted(said, key=lambda message: message.sent_at)


def _entry(at=None, **fields):
    return Entry(operator="ada", at=at and str(Timestamp(at)), **fields)


def _message(at, step, symbol, **meaning):
    return Message(at, step, f"{step.name}: {symbol}", OPERATOR, **meaning)


def _declared_and_lifted(name, stops, reason=None, **what):
    """Each a little after the market has announced it, and with the official time."""
    stop = stops[0]
    declare = Step(name, _entry(stop.start, reason=reason, **what), too_late=stop.end)
    lift = Step("lift", _entry(stop.end, **what), lift=True, after=declare)
    yield _message(stop.declared + 5 * SECOND, declare, what["symbol"], halts=stops)
    yield _message(stop.end + 5 * SECOND, lift, what["symbol"], ends=stops)


def _sip_halt(market):
    if stops := tuple(stop for stop in market.stops if stop.kind == SIP_HALT):
        yield from _declared_and_lifted("SIP Halt", stops, "sip_halt", symbol="*", market=LISTINGS[stops[0].symbol])


def _whole_venue(market):
    if stops := tuple(stop for stop in market.stops if stop.venue and stop.silent):
        yield from _declared_and_lifted("venue halt", stops, kind="venue_halt", symbol="*", venue=stops[0].venue)


def _true_halt(stop, _market, _features):
    return _declared_and_lifted("halt", (stop,), "news_pending", symbol=stop.symbol)


def _wrong_lift(stop, _market, features):
    """It is withdrawn, or the halt is declared again with its official start."""
    symbol, at = stop.symbol, stop.declared + features.between(MINUTE, 3 * MINUTE)
    stop.misstamped = True
    lift = Step("wrong lift", _entry(symbol=symbol), lift=True, too_late=stop.end - SECOND)
    yield _message(at, lift, symbol, frees=(stop,))
    if features.chance.random() < 0.5:
        yield _message(at + MINUTE, Step("withdrawal of a lift", None, after=lift), symbol, restores=(stop,))
        return
    entry = _entry(stop.start, symbol=symbol, reason="news_pending")
    again = Step("halt declared again", entry, after=lift, too_late=stop.end)
    yield _message(at + MINUTE, again, symbol, halts=(stop,), restores=(stop,))
    end = Step("lift", _entry(stop.end, symbol=symbol), lift=True, after=again)
    yield _message(stop.end + 5 * SECOND, end, symbol, ends=(stop,))


def _dated_ahead(stop, market, features):
    """A halt is entered for later and cancelled by a lift of the same time, which falls within a real halt."""
    symbol, now, due = stop.symbol, market.days.today(6), features.between(stop.declared + MINUTE, stop.end - MINUTE)
    if any(each.start < now + 2 * MINUTE for each in market.regulatory(symbol)):
        return
    mistake = _mistake(market, symbol, now, due + SECOND)
    declare = Step("halt dated ahead", _entry(due, symbol=symbol, reason="news_pending"), too_late=now + MINUTE)
    lift = Step("lift dated ahead", _entry(due, symbol=symbol), lift=True, after=declare, too_late=now + 2 * MINUTE)
    yield _message(now, declare, symbol, halts=(mistake,))
    yield _message(now + MINUTE, lift, symbol, ends=(mistake,))


def _wrong_halt(symbol, market, features):
    at = features.between(market.days.today(7), market.days.today(16))
    mistake = _mistake(market, symbol, at, at + features.between(MINUTE, 30 * MINUTE))
    declare = Step("wrong halt", _entry(symbol=symbol, reason="news_pending"))
    yield _message(at, declare, symbol, halts=(mistake,))
    yield _message(mistake.end, Step("withdrawal of a halt", None, after=declare), symbol, ends=(mistake,))


def _mistake(market, symbol, entered, over):
    """It lasts no time in the market, but excuses a halted state until it has been put right."""
    market.mistakes.append(mistake := Stop(MISTAKE, symbol, over, over, declared=entered))
    return mistake
