"""How the sources that are no wire feed tell of the day: a file of notices, a page, a vendor and a directory."""

import json

from feeds.market.times import HOUR, MILLISECOND, MINUTE, SECOND, new_york_datetime
from haltstate import Timestamp
from tests.simulation.ledger import CLOCK_LAG
from tests.simulation.market import CARRY_OVER, LISTINGS, MOVER, NEWS, PAUSE, SIP_HALT
from tests.simulation.voices import REPORT, Message, cta_code, nasdaq_code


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
    stops = tuple(stop for stop in market.stops if stop.kind in (NEWS, PAUSE) and stop.on_page and stop.declared <= at)
    ended = tuple(stop for stop in stops if (stop.quoting or stop.end) <= at and not stop.scheduled)
    if (change := market.listing_change) and change.halt.start <= at:
        # The row of a symbol that has left vanishes, with no end.
        stops, ended = (stops, (*ended, change.halt)) if change.leaves - HOUR <= at else ((*stops, change.halt), ended)
    rows = ["Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"]
    for stop in stops:
        exchange = "NYSE" if LISTINGS.get(stop.symbol) == "XNYS" else "Nasdaq"
        reason = "LULD pause" if stop.kind == PAUSE else "News pending"
        end = _cells(stop.scheduled or stop.end) if stop.scheduled or stop in ended else ","
        rows.append(f"{_cells(stop.start)},{stop.symbol},Inc.,{exchange},{reason},{end}")
    text = ", ".join(f"{stop.symbol} {'ended' if stop in ended else 'open'}" for stop in stops)
    return Message(at, "".join(f"{row}\n" for row in rows).encode(), text or "no rows", REPORT, stops, ended)


def vendor(market, features, feeds_messages):
    """Alpaca's statuses of single symbols: the SIPs' codes, with a time and a delay of the vendor's own."""
    skew, delay, said = features.between(0, CLOCK_LAG), features.between(50 * MILLISECOND, SECOND // 2), []

    def status(stop, at, stamp, code, reason="", **meaning):
        tape = "C" if LISTINGS[stop.symbol] == "XNAS" else "A"
        fields = {"T": "s", "S": stop.symbol, "sc": code, "rc": reason, "t": str(Timestamp(stamp + skew)), "z": tape}
        said.append(Message(at + delay, json.dumps([fields]), f"{code} {stop.symbol}", REPORT, **meaning))

    for stop in market.stops:
        if stop.venue or (stop.silent and stop.kind != CARRY_OVER):
            continue
        nasdaq = LISTINGS[stop.symbol] == "XNAS"
        (halt, resume), reason = ("HT", nasdaq_code(stop)) if nasdaq else ("23", cta_code(stop))
        if stop.kind == CARRY_OVER:  # Only the spins tell of it.
            for at in (message.sent_at for message in feeds_messages if stop in message.halts):
                status(stop, at, at, halt, reason, halts=(stop,))
        elif stop.declared > market.days.dawn:
            status(stop, stop.declared, stop.declared, halt, reason, halts=(stop,))
        if not (stop.scheduled or stop.by_rule):
            # Whether a vendor reopens a symbol after a breaker depends on who announced that breaker.
            status(stop, stop.end, stop.end, resume, ends=(stop,) if stop.kind in (NEWS, PAUSE) else ())
    return sorted(said, key=lambda message: message.sent_at)


def deletion_lines(market):
    change = market.listing_change
    if not (change and change.deleted):
        return []
    at = market.days.today(17)
    fields = {"source": "processor", "via": "vendor", "market": "XNAS", "kind": "delisted", "symbol": MOVER}
    return [Message(at, json.dumps(fields | {"at": str(Timestamp(at))}), f"delisted {MOVER}", halts=(change.halt,))]


def directory(market, at):
    """Each symbol's listing market, as the directory gives it at this time."""
    change = market.listing_change
    if change is None or change.leaves <= at < change.halt.end:
        return LISTINGS
    return LISTINGS | {MOVER: "XNAS" if at < change.leaves else change.market}


def _cells(at):
    return f"{new_york_datetime(at):%Y-%m-%d,%H:%M:%S}"
