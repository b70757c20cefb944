"""The findings, and the rule that each one breaks."""

from collections.abc import Iterator, Sequence

from gateway.audit.review import Finding, FoundTrade
from gateway.cli.output import clock
from gateway.cli.report.markup import Markup, table, tag
from gateway.registry.steps import CITATIONS
from haltstate import Reason, Why

_RULES = {
    "A2": "The listing market's Regulatory Halt binds every venue until that market ends it",
    "A3": "A halt that another market relays stops trading, though the listing market was not heard to confirm it",
    "B1": "A halt starts when the listing market declares it, however late the notice arrives",
    "C1": "An Operational Halt binds the venue that declared it",
    "D2": "A Level 1 or Level 2 circuit breaker halts every symbol until it reopens",
    "D3": "After a circuit breaker, a listing market trades a symbol only once it has reopened it",
    "D4": "A Level 3 circuit breaker halts every symbol for the rest of the trading day",
    "E1": "A SIP Halt binds every venue",
    "F1": "The venue trades again only after the first price band that follows the resume",
    "F2": "The venue stops trading a product whose value is not being published",
}
_BY_CAUSE: dict[str, str] = {
    Reason.MARKET_WIDE_1: "D2",
    Reason.MARKET_WIDE_2: "D2",
    Reason.MARKET_WIDE_3: "D4",
    Reason.SIP_HALT: "E1",
}
_BY_WHY: dict[str, str] = {Why.NOT_REOPENED: "D3", Why.AWAITING_BAND: "F1", Why.VALUE_OUTAGE: "F2"}
_MARKS = {
    "coarse_time": "A time is known only to so many digits, and the missing ones decide",
    "start_not_official": "The halt's start comes from a page, a vendor, a relay or a restatement",
    "no_known_end": "Nobody was heard to end the halt, so it may have been over",
    "late_print": "The file says that the trade was reported late, so it may have been made earlier",
    "corrected_print": "The file says that the trade was corrected",
    "cancelled_print": "The file says that the trade was cancelled",
}


def rule_of(trade: FoundTrade) -> str:
    if trade.halt is None:
        return _BY_WHY.get(trade.venue_halt.why if trade.venue_halt else "", "C1")
    if trade.finding is Finding.BEFORE_NOTICE:
        return "B1"
    return _BY_CAUSE.get(trade.halt.reason, "A2" if trade.halt.confirmed else "A3")


def findings_section(findings: Sequence[FoundTrade]) -> Iterator[Markup]:
    yield tag("h2", "Findings")
    if not findings:
        yield tag("p", "No trade was found inside a halt.")
        return
    headings = "Line", "Symbol", "Time", "Venue", "Trade", "Finding", "Halt", "Rule"
    yield from table(headings, map(_row, findings), "findings")
    rules = sorted({rule_of(trade) for trade in findings})
    yield from table(("Rule", "Says", "Authority"), ((rule, _RULES[rule], CITATIONS[rule]) for rule in rules), "key")
    if marks := sorted({mark for trade in findings for mark in trade.marks}):
        rows = ((mark, _MARKS.get(mark)) for mark in marks)
        yield from table(("Mark", "Why the finding could be wrong"), rows, "key")


def _row(trade: FoundTrade) -> tuple[object, ...]:
    own, stop = trade.trade, trade.halt or trade.venue_halt
    assert stop
    day, time = clock(trade.time).split()
    start, end = (clock(at).removeprefix(f"{day} ") for at in (stop.started_at, stop.ended_at))
    size = " ".join(filter(None, (own.side, own.quantity, own.price and f"at {own.price}")))
    names = (("order", own.order_id), ("trade", own.trade_id), ("account", own.account))
    why = trade.venue_halt.why if trade.venue_halt else trade.halt and trade.halt.reason
    heard = trade.halt and trade.finding is Finding.BEFORE_NOTICE and clock(trade.halt.first_notice_at)
    return (
        trade.line,
        tag("a", trade.symbol, href=f"#symbol-{trade.symbol}"),
        _lines(time, day),
        trade.venue,
        _lines(size, *(f"{name} {value}" for name, value in names if value)),
        _lines(trade.finding, *trade.marks),
        _lines(
            why, f"{start} to {end}" if end else f"from {start}", heard and f"heard {heard.removeprefix(f'{day} ')}"
        ),
        rule_of(trade),
    )


def _lines(first: object, *others: object) -> Markup:
    return tag("div", first, *(tag("small", other) for other in others if other))
