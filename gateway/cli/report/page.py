"""The report's sections, in the order in which a reader needs them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from feeds.market.calendar import Calendar
from feeds.market.times import SECOND
from gateway.audit.doubts import symbol_records
from gateway.audit.periods import outside, regular_days, within
from gateway.audit.review import FoundTrade, Review, UnjudgedRow
from gateway.cli.audit_record import Opened, describe_limits
from gateway.cli.layouts import count
from gateway.cli.output import clock
from gateway.cli.report import timeline
from gateway.cli.report.findings import findings_section
from gateway.cli.report.inputs import Checksum
from gateway.cli.report.markup import Markup, table, tag
from gateway.journal import describe_missing

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PERIODS_SHOWN = 4  # Of each source. A list has one for each week.
_VIAS = {"sip": "SIP feed", "direct": "Exchange feed", "page": "Page or list", "vendor": "Vendor"}


def render(review: Review, opened: Opened, inputs: Sequence[Checksum], made_at: int) -> Iterator[bytes]:
    """`inputs` begins with the file of trades."""
    trades = review.trades
    findings = list(review.findings())
    period = (min(trades.times), max(trades.times)) if trades.times else None
    head = Markup(
        f'\n<html lang="en"><head><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', 'Trading halt check: ', inputs[0].name)}"
        f"<style>{Path(__file__).with_name('report.css').read_text()}</style></head><body>"
    )
    sections = chain(
        [head],
        _summary(review, inputs[0].name, period, made_at),
        _cautions(review, opened),
        findings_section(findings),
        _timelines(review, opened, findings),
        _not_judged(review),
        _set_apart(review),
        _sources(review, period, opened.rulebook.calendar),
        _inputs(review, inputs),
        [Markup("</body></html>")],
    )
    yield from (f"{markup}\n".encode() for markup in sections)


def _summary(review: Review, name: str, period: tuple[int, int] | None, made_at: int) -> Iterator[Markup]:
    yield tag("h1", "Trading halt check")
    made = f"Made at {clock(made_at // SECOND * SECOND)} by halt-gateway {version('halt-gateway')}."
    dates = f"trades from {clock(period[0])} to {clock(period[1])}" if period else "no trades could be read"
    yield tag("p", tag("b", name), f": {dates}.", tag("small", f"{made} All times are New York's."))
    trades, found = review.trades, review.count_findings().total()
    unjudged, apart = sum(1 for _ in review.unjudged()), trades.count_apart().total()
    totals = {
        "Rows": (trades.rows, ""),
        "Findings": (found, "bad" if found else ""),
        "Clean": (trades.rows - found - unjudged - apart, ""),
        "Not judged": (unjudged, "doubt" if unjudged else ""),
        "Counted apart": (apart, ""),
    }
    boxes = (tag("div", tag("dt", word), tag("dd", f"{n:,}"), class_=kind) for word, (n, kind) in totals.items())
    yield tag("dl", *boxes, class_="totals")


def _cautions(review: Review, opened: Opened) -> Iterator[Markup]:
    missing = describe_missing(opened.missing)
    cautions = [
        *([f"This check may lack halts: {missing}"] if missing else ()),
        *describe_limits(review),
        *(zone.sentence for zone in review.trades.zones if zone.assumed),
        *review.trades.warnings,
        *opened.warnings,
    ]
    if cautions:
        items = dict.fromkeys(f"{text.removesuffix('.')}." for text in cautions)
        yield tag("aside", tag("h2", "Limits of this check"), tag("ul", *(tag("li", item) for item in items)))


def _timelines(review: Review, opened: Opened, findings: Sequence[FoundTrade]) -> Iterator[Markup]:
    by_symbol: defaultdict[str, list[FoundTrade]] = defaultdict(list)
    for trade in findings:
        by_symbol[trade.symbol].append(trade)
    if by_symbol:
        yield tag("h2", "Timelines")
        yield timeline.legend()
    for record in symbol_records(opened.record, by_symbol, opened.rulebook, review.coverage, review.now):
        yield from timeline.timelines(review, record, by_symbol[record.symbol])


class _Rows:
    """The rows of one symbol that were not judged for one reason."""

    def __init__(self) -> None:
        self.count = 0
        self.runs: list[list[int]] = []  # Of lines that follow one another: the first and the last.
        self.times: list[int] = []  # The earliest and the latest.

    def add(self, row: UnjudgedRow) -> None:
        self.count += 1
        if self.runs and 0 <= row.line - self.runs[-1][1] <= 1:
            self.runs[-1][1] = row.line
        else:
            self.runs.append([row.line, row.line])
        if row.time is not None:
            self.times = [min([row.time, *self.times]), max([row.time, *self.times])]

    def cells(self) -> tuple[str, str, str]:
        lines = ", ".join("-".join(map(str, dict.fromkeys(run))) for run in self.runs)
        return f"{self.count:,}", " to ".join(map(clock, dict.fromkeys(self.times))), lines


def _not_judged(review: Review) -> Iterator[Markup]:
    groups: defaultdict[tuple[str, str, str], _Rows] = defaultdict(_Rows)
    for row in review.unjudged():
        groups[row.cause, row.detail, row.symbol or ""].add(row)
    yield tag("h2", "Not judged")
    if not groups:
        yield tag("p", "Every trade was judged.")
        return
    yield tag("p", "These rows are neither findings nor clean.")
    rows = (
        (tag("div", cause, tag("small", detail)), symbol, *groups[cause, detail, symbol].cells())
        for cause, detail, symbol in sorted(groups)
    )
    yield from table(("Cause", "Symbol", "Rows", "Times", "Lines"), rows, "unjudged")


def _set_apart(review: Review) -> Iterator[Markup]:
    if apart := review.trades.apart.values():
        yield tag("h2", "Counted apart")
        yield tag("p", "These rows are not trades in US stocks, and were not checked.")
        rows = ((each.kind, each.why, f"{each.count:,}", each.first_line) for each in apart)
        yield from table(("Kind", "Because", "Rows", "First line"), rows)


def _sources(review: Review, period: tuple[int, int] | None, calendar: Calendar) -> Iterator[Markup]:
    yield tag("h2", "Sources and their coverage")
    start, end = (period[0], period[1] + 1) if period else review.coverage.period or (0, 0)
    rows = []
    for source, via, periods in review.coverage.sources():
        during = [(first, last) for first, last in periods if first < end and last > start]
        shown = [tag("div", f"{clock(first)} to {clock((last - 1) // SECOND * SECOND)}") for first, last in during]
        if len(shown) > _PERIODS_SHOWN:
            shown[2:-1] = [tag("small", f"and {count(len(shown) - 3, 'other period')}")]
        days = _runs_of_days(regular_days(within(outside(periods), start, end), calendar), calendar)
        gaps = days or "None" if during else "All"
        rows.append((source, _VIAS.get(via, via), tag("div", *shown) if shown else "Not in this period", gaps))
    if rows:
        yield from table(("Source", "Kind", "Heard", "Days with a gap in regular hours"), rows, "sources")
    else:
        yield tag("p", "No source was heard.")


def _runs_of_days(days: list[date], calendar: Calendar) -> str:
    runs: list[list[date]] = []
    for day in days:
        if runs and calendar.next_trading_day(runs[-1][1]) == day:
            runs[-1][1] = day
        else:
            runs.append([day, day])
    return ", ".join(" to ".join(map(str, dict.fromkeys(run))) for run in runs)


def _inputs(review: Review, inputs: Sequence[Checksum]) -> Iterator[Markup]:
    yield tag("h2", "Inputs")
    rows = (
        (role, name, size, tag("code", sha256) if sha256 else "None: a pipe cannot be read again")
        for role, name, size, sha256 in inputs
    )
    yield from table(("Input", "Name", "Size", "SHA-256"), rows, "inputs")
    yield tag("p", " ".join(review.trades.describe()))
