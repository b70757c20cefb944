"""Market-wide circuit breakers: when one trips.

D1: Levels 1, 2 and 3 are falls of 7%, 13% and 20% in the S&P 500 from the prior close, in regular hours.
D2: Level 1 or 2 halts every symbol if it comes after the open and no later than 35 minutes before the close, each
level once a day. A higher level replaces a lower one in force, never the reverse.
D4: Level 3, at any time, halts everything until the trading day ends. Since night trading began, it lasts until 04:00
on the next trading day. One that a feed sends on a weekend or holiday may be a test, and ends when trading begins.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cached_property

from feeds.market.calendar import EARLY_SESSION_START, NIGHT_TRADING_BEGAN, Calendar
from feeds.market.times import MINUTE, new_york, new_york_date
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry.authority import Rank, rank_of
from gateway.registry.context import RuleContext
from gateway.registry.order import RankedNotice, version_order
from gateway.registry.rules.operators import is_lift, may_end
from gateway.registry.rules.start_time import first_heard, start_of
from haltstate import Basis, Halt, Reason, Timestamp

FALLS = {3: Fraction(20, 100), 2: Fraction(13, 100), 1: Fraction(7, 100)}
REASONS = {1: Reason.MARKET_WIDE_1, 2: Reason.MARKET_WIDE_2, 3: Reason.MARKET_WIDE_3}

LAST_BEFORE_CLOSE = 35 * MINUTE
HALT_PERIOD = 15 * MINUTE
RELEASE = 30 * MINUTE


@dataclass
class Breaker:
    level: int
    day: date
    reports: list[RankedNotice]
    halt: Halt  # As it began, naming only the source of its start: each further copy would change every symbol.
    ends_at: int  # For every symbol that has not reopened before.
    end_basis: Basis = Basis.RULE
    cut_short: bool = False  # By a higher level or an operator.

    @cached_property
    def notices(self) -> list[Notice]:
        return [report.notice for report in self.reports]


def level_of(notice: Notice) -> int | None:
    """The level that a `market_wide` notice states, or that an `index` notice has reached."""
    if notice.kind is Kind.MARKET_WIDE:
        return notice.level if notice.level in REASONS else None
    if not notice.value or not notice.prior_close:
        return None
    fall = 1 - Fraction(notice.value) / Fraction(notice.prior_close)
    return next((level for level, least in FALLS.items() if fall >= least), None)


def breakers_of(notices: Iterable[Notice], context: RuleContext) -> list[Breaker]:
    """The breakers that these `market_wide` and `index` notices trip, oldest first."""
    days: dict[date, list[Notice]] = {}
    calendar, day, level_3_until = context.rulebook.calendar, date.min, 0
    for notice in sorted(notices, key=lambda n: (n.at, n.sent_at, n.on is not False, n.source, n.via, n.restated)):
        # In the night after a Level 3, a repeat or a lift is of that breaker, though the trade date has turned.
        day = day if notice.at < level_3_until else _day_of(notice, calendar)
        days.setdefault(day, []).append(notice)
        if level_of(notice) == 3 and notice.on is not False and _in_time(notice, 3, day, calendar):
            level_3_until = _level_3_end(day, calendar)
    return [breaker for day, of_day in days.items() for breaker in _one_day(day, of_day, context)]


def _day_of(notice: Notice, calendar: Calendar) -> date:
    day, today = calendar.trade_date(notice.at), new_york_date(notice.at)
    closed = notice.at < calendar.hours(day).start and not calendar.is_trading_day(today)
    return today if closed and notice.via is not Via.OPERATOR else day


def _level_3_end(day: date, calendar: Calendar) -> int:
    if day < NIGHT_TRADING_BEGAN:
        return calendar.hours(day).end
    following = calendar.next_trading_day(day)
    return new_york(following, EARLY_SESSION_START) if calendar.is_trading_day(day) else calendar.hours(following).start


def _one_day(day: date, notices: list[Notice], context: RuleContext) -> list[Breaker]:
    tripped = [breaker for level in REASONS for breaker in _one_level(day, level, notices, context)]
    kept: list[Breaker] = []
    for breaker in sorted(tripped, key=lambda b: (b.halt.started_at, -b.level)):
        start = breaker.halt.started_at
        higher = [other for other in kept if other.level > breaker.level]
        in_force = any(start < other.ends_at for other in higher)
        # An index on its way back up passes the lower levels without breaching them anew.
        if in_force or (higher and not breaker.halt.confirmed):
            for report in breaker.reports:
                context.say(report, "D2", "changed nothing: a higher level had tripped")
            continue
        for lower in kept:
            if start < lower.ends_at:
                lower.ends_at, lower.cut_short = start, True
        kept.append(breaker)
        opening, *others = breaker.reports
        rule = "D4" if breaker.level == 3 else "D2" if breaker.halt.confirmed else "D1"
        context.say(opening, rule, f"tripped Level {breaker.level}: every symbol is halted")
        for report in others:
            context.say(report, "D2", f"repeated Level {breaker.level}, which trips once a day")
    return kept


def _one_level(day: date, level: int, notices: list[Notice], context: RuleContext) -> list[Breaker]:
    """One breaker at most, unless an operator lifts one that was entered in error."""
    found: list[Breaker] = []
    reports: list[RankedNotice] = []
    for notice in _in_entry_order([notice for notice in notices if level_of(notice) == level]):
        if notice.on is False:
            if notice.via is Via.OPERATOR and reports and may_end(notice, [report.notice for report in reports]):
                breaker = _trip(day, level, reports, len(found), context)
                if notice.at < breaker.ends_at:
                    breaker.ends_at, breaker.end_basis, breaker.cut_short = notice.at, Basis.OFFICIAL, True
                found.append(breaker)
                reports = []
                context.say(notice, "A2", f"lifted Level {level}")
            else:
                context.say(
                    notice, "D2", "changed nothing: only an operator lifts a breaker, and only one that tripped"
                )
        elif _in_time(notice, level, day, context.rulebook.calendar):
            # A breaker is nobody's listing, so any market's feed is official. An index only suggests one.
            rank = Rank.RELAY if notice.kind is Kind.INDEX else rank_of(notice, notice.market)
            reports.append(RankedNotice(notice, rank, (notice,), notice.at))
        else:
            context.say(notice, "D2", f"changed nothing: Level {level} halts no trading at this time")
    if reports:
        found.append(_trip(day, level, reports, len(found), context))
    return found


def _in_entry_order(notices: list[Notice]) -> list[Notice]:
    """B6: a breaker that an operator declares after a lift holds, whatever its time. That lift was wrong."""
    declared = [n for n in notices if n.via is Via.OPERATOR and not is_lift(n)]
    return [
        notice
        for notice in notices
        if not (
            is_lift(notice) and any(d.at <= notice.at and version_order(d) > version_order(notice) for d in declared)
        )
    ]


def _in_time(notice: Notice, level: int, day: date, calendar: Calendar) -> bool:
    hours = calendar.hours(day)
    if level == 3 and notice.kind is Kind.MARKET_WIDE:
        return notice.at < _level_3_end(day, calendar)
    last = hours.close if level == 3 else hours.close - LAST_BEFORE_CLOSE
    return calendar.is_trading_day(day) and hours.open < notice.at <= last


def _trip(day: date, level: int, reports: list[RankedNotice], earlier: int, context: RuleContext) -> Breaker:
    opening, basis = start_of(reports)
    start = opening.notice.at
    ends_at = _level_3_end(day, context.rulebook.calendar) if level == 3 else start + RELEASE
    halt = Halt(
        id=f"{ALL}-{day}-level-{level}" + (f"-{earlier + 1}" if earlier else ""),
        symbol=ALL,
        reason=REASONS[level],
        raw_reason=opening.notice.raw_reason,
        started_at=Timestamp(start),
        start_basis=basis,
        first_notice_at=Timestamp(first_heard(reports).received_at),
        confirmed=opening.rank is not Rank.RELAY,
        resume_at=None if level == 3 else Timestamp(start + HALT_PERIOD),
        sources=(opening.notice.source,),
    )
    return Breaker(level, day, reports, halt, ends_at)
