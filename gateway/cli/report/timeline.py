"""A picture of one symbol's day: its halts as bars, and its trades as marks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from feeds.market.calendar import ONE_DAY
from feeds.market.times import LATEST, MINUTE, new_york, new_york_date
from gateway.audit.doubts import SymbolRecord
from gateway.audit.review import Finding, FoundTrade, Review
from gateway.cli.layouts import count
from gateway.cli.output import clock
from gateway.cli.report.markup import Markup, tag

_WIDTH, _MARGIN = 960, 20
_BAR_TOP, _LABEL_BASE, _AXIS = 4, 18, 56
_LETTER_WIDTH = 6.8
_STEPS = [minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 30, 60, 120)]
_MOST_TICKS = 12
_MARKS = {"clean": "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "unjudged": "m-3.5-3.5h7v7h-7z", "finding": "m0-6l6 11h-12z"}
_NAMES = {"finding": "finding", "clean": "clean trade", "unjudged": "trade not judged"}


class _Bar(NamedTuple):
    start: int
    end: int
    label: str
    kind: str


def legend() -> Markup:
    marks = (
        tag("span", tag("svg", _mark(kind, 7, 7), viewBox="0 0 14 14", aria_hidden="true"), name)
        for kind, name in _NAMES.items()
    )
    bars = (
        tag("span", tag("i", class_=kind), name) for kind, name in (("halt", "halt"), ("venue", "halt on one venue"))
    )
    return tag("p", *marks, *bars, class_="legend")


def timelines(review: Review, record: SymbolRecord, findings: Sequence[FoundTrade]) -> Iterator[Markup]:
    """One for each calendar day on which the symbol has a finding."""
    symbol, times = record.symbol, review.trades.times
    halts = record.registry.halts(symbol, review.now)
    bars = [_Bar(halt.started_at, record.known_end(halt), halt.reason, "halt") for halt in halts]
    venue_halts = record.registry.venue_halts(symbol, review.now)
    bars += [_Bar(halt.started_at, halt.ended_at or LATEST, halt.venue, "venue") for halt in venue_halts]
    found: defaultdict[date, list[int]] = defaultdict(list)
    for trade in findings:
        found[new_york_date(trade.time)].append(trade.time)
    traded: defaultdict[date, list[tuple[int, str]]] = defaultdict(list)
    for n in review.trades.by_symbol[symbol].numbers:
        if (day := new_york_date(times[n])) in found:
            outcome = review.outcome(n)
            traded[day].append(
                (times[n], "finding" if isinstance(outcome, Finding) else "unjudged" if outcome else "clean")
            )

    for number, (day, moments) in enumerate(sorted(found.items())):
        start, end = _window(day, moments, bars)
        shown = [(at, kind) for at, kind in traded[day] if start <= at <= end]
        others = len(traded[day]) - len(shown)
        caption = f"{day}: {count(len(moments), 'finding')} in {count(len(traded[day]), 'trade')}"
        caption += f", {others:,} of them outside the time shown" if others else ""
        picture = _picture(start, end, bars, shown, f"{symbol}, {caption}")
        anchor = {} if number else {"id": f"symbol-{symbol}"}
        yield tag("figure", tag("figcaption", tag("b", symbol), caption), picture, **anchor)


def _window(day: date, moments: list[int], bars: list[_Bar]) -> tuple[int, int]:
    """The day's findings and the edges of their halts, with some time on either side."""
    midnight, next_midnight = new_york(day), new_york(day + ONE_DAY)
    first, last = min(moments), max(moments)
    edges = [at for bar in bars if bar.start <= last and bar.end > first for at in (bar.start, bar.end)]
    edges = [first, last, *(at for at in edges if midnight <= at < next_midnight)]
    margin = max((max(edges) - min(edges)) // 3, 2 * MINUTE)
    return max(min(edges) - margin, midnight), min(max(edges) + margin, next_midnight)


def _picture(start: int, end: int, bars: list[_Bar], trades: list[tuple[int, str]], label: str) -> Markup:
    def x(at: int) -> int:
        return _MARGIN + round((min(max(at, start), end) - start) / (end - start) * (_WIDTH - 2 * _MARGIN))

    parts = []
    for bar in (bar for bar in bars if bar.start < end and bar.end > start):
        left, width = x(bar.start), max(x(bar.end) - x(bar.start), 1)
        words = f"{bar.label}, {clock(bar.start)} to {clock(bar.end) if bar.end < LATEST else 'no known end'}"
        parts.append(
            tag("rect", tag("title", words), x=left, y=_BAR_TOP, width=width, height=_AXIS - _BAR_TOP, class_=bar.kind)
        )
        if fitting := [
            text for text in (words.replace(clock(start)[:11], ""), bar.label) if len(text) * _LETTER_WIDTH + 10 < width
        ]:
            parts.append(tag("text", fitting[0], x=left + 5, y=_LABEL_BASE, class_="label"))
    parts.append(tag("path", d=f"M{_MARGIN} {_AXIS}H{_WIDTH - _MARGIN}", class_="axis"))
    step = next(step for step in _STEPS if (end - start) / step <= _MOST_TICKS or step == _STEPS[-1])
    for tick in range(-(-start // step) * step, end + 1, step):
        parts.append(tag("path", d=f"M{x(tick)} {_AXIS}v5", class_="axis"))
        parts.append(tag("text", clock(tick)[11:16], x=x(tick), y=_AXIS + 18, class_="tick"))
    places = {(kind, x(at)) for at, kind in trades}  # Thousands of trades may share one.
    parts += [_mark(kind, at, _AXIS - (22 if kind == "finding" else 8)) for kind, at in sorted(places)]
    return tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_AXIS + 22}", role="img", aria_label=label)


def _mark(kind: str, x: int, y: int) -> Markup:
    return tag("path", d=f"M{x} {y}{_MARKS[kind]}", class_=kind)
