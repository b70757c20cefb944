"""Notices in a few words each, and a generator of arbitrary ones."""

from decimal import Decimal

from hypothesis import strategies as st
from msgspec.structs import replace

from feeds.market.times import DAY, MILLISECOND, MINUTE, SECOND, parse_time
from feeds.notice import Kind, Notice, Position, Via
from gateway.audit import record
from gateway.registry import Rulebook

VOICES = {
    "utp": (Via.SIP, "XNAS"),
    "itch": (Via.DIRECT, "XNAS"),
    "cts": (Via.SIP, "XNYS"),
    "nyse": (Via.DIRECT, "XNYS"),
    "bx": (Via.DIRECT, "XBOS"),
    "iex": (Via.DIRECT, "IEXG"),
    "rss": (Via.PAGE, "XNAS"),
    "csv": (Via.PAGE, "XNYS"),
    "alpaca": (Via.VENDOR, "XXXX"),
    "desk": (Via.OPERATOR, "XNAS"),
    "directory": (Via.VENDOR, "XNAS"),
}
NO_SYMBOL = (Kind.MARKET_WIDE, Kind.INDEX, Kind.DAY_START, Kind.SOURCE_DOWN, Kind.SOURCE_UP, Kind.SOURCE_COMPLETE)


def at(when):
    """A New York time, by default on Monday 2 March 2026."""
    return when if isinstance(when, int) else parse_time(when if "-" in when else f"2026-03-02 {when}")


def says(source, kind, when, symbol="AAAA", **fields):
    via, market = VOICES[source]
    times = {key: at(fields.pop(key)) for key in ("sent_at", "received_at", "until") if key in fields}
    times.setdefault("sent_at", at(when))
    times.setdefault("received_at", times["sent_at"])
    symbol = None if kind in NO_SYMBOL else symbol
    fields = {"market": market, "symbol": symbol, "at": at(when)} | times | fields
    return Notice(source=source, via=via, kind=Kind(kind), **fields)


def listed(symbol="AAAA", market="XNAS"):
    return says("directory", "listing", "2025-01-02 03:00", symbol, market=market)


def numbered(*notices):
    """As one channel's messages, in this order."""
    return [replace(notice, position=Position("", 1, number)) for number, notice in enumerate(notices, 1)]


def registry_of(*notices):
    return record.registry_of((listed(), *notices), Rulebook())


def state_at(when, *notices, symbol="AAAA"):
    return registry_of(*notices).state(symbol, at(when))


# Few distinct times, so that notices collide, and gaps on each side of every threshold in the rules.
_TIMES = st.builds(
    lambda base, offset: at(base) + offset,
    st.sampled_from(["08:00", "10:00", "10:00", "10:05", "10:15", "10:30", "15:55", "2026-03-03 03:58"]),
    st.sampled_from([0, 0, 0, 400 * MILLISECOND, SECOND, 3 * SECOND, -30 * SECOND]),
)
_REASONS = st.sampled_from([None, "news_pending", "luld_pause", "luld_pause", "sip_halt", "market_wide_1", "unknown"])
_KINDS = [kind for kind in Kind if kind is not Kind.WITHDRAW]
SYMBOLS = ("AAAA", "NNN")


@st.composite
def any_notice(draw):
    kind = draw(st.sampled_from([*_KINDS, Kind.HALT, Kind.HALT, Kind.HALT, Kind.RESUME, Kind.RESUME]))
    source, when = draw(st.sampled_from(sorted(VOICES))), draw(_TIMES)
    sent_at = when + draw(st.sampled_from([0, 0, 0, 0, MILLISECOND, 7 * MINUTE, -7 * MINUTE]))
    fields = {"sent_at": sent_at, "received_at": sent_at + draw(st.sampled_from([0, SECOND, MINUTE, DAY]))}
    fields["restated"] = draw(st.sampled_from([False, False, False, True]))
    symbol = draw(st.sampled_from(["AAAA", "AAAA", "AAAA", "NNN"]))
    if kind in (Kind.HALT, Kind.RESUME, Kind.RESUME_TIME, Kind.VENUE_HALT, Kind.VENUE_RESUME):
        symbol = draw(st.sampled_from([symbol] * 5 + ["*"]))
    if kind is Kind.HALT:
        fields["reason"] = draw(_REASONS)
        fields["doubtful"] = VOICES[source][0] is Via.PAGE and draw(st.booleans())
        fields["listing_market"] = draw(st.sampled_from([None, None, None, "XNAS", "BATS"]))
    if kind is Kind.RESUME_TIME or (kind is Kind.HALT and draw(st.booleans())):
        fields["until"] = when + draw(st.sampled_from([0, 5 * MINUTE, 30 * MINUTE]))
    if kind is Kind.MARKET_WIDE:
        fields |= {"level": draw(st.sampled_from([1, 1, 2, 3])), "on": draw(st.sampled_from([None, None, False]))}
    if kind is Kind.INDEX:
        fields |= {"value": Decimal(draw(st.sampled_from([95, 93, 87, 80]))), "prior_close": Decimal(100)}
    if VOICES[source][0] in (Via.SIP, Via.DIRECT, Via.OPERATOR) and draw(st.booleans()):
        fields["position"] = Position("", 1, draw(st.integers(1, 9)))
    if kind in (Kind.SSR, Kind.VALUE_OUTAGE):
        fields["on"] = draw(st.booleans())
    if kind is Kind.LISTING:
        fields["market"] = draw(st.sampled_from(["XNAS", "XNYS", "XASE", "BATS"]))
        fields["on"] = draw(st.sampled_from([None, None, False]))
        fields["listed_since"] = draw(st.none() | st.dates())
        fields["test"] = draw(st.none() | st.booleans())
    return says(source, kind, when, symbol, **fields)


def any_day():
    return st.lists(any_notice(), min_size=3, max_size=24).map(lambda more: [listed(), listed("NNN", "XNYS"), *more])
