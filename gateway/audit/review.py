"""Which trades should not have happened, and which the record cannot vouch for."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum, auto
from functools import cache
from heapq import merge
from itertools import chain, compress, count
from operator import attrgetter, itemgetter

from msgspec import Struct

from feeds.market.times import DAY, LATEST, SECOND
from feeds.notice import Kind
from gateway.audit.covered_periods import Coverage
from gateway.audit.doubts import Cause, Limit, SymbolRecord, describe_gap, symbol_records
from gateway.audit.periods import Period
from gateway.audit.record import AuditRecord, registry_of
from gateway.audit.trades import Details, Tape, Trades
from gateway.audit.venues import find_venue
from gateway.registry import Rulebook
from gateway.registry.order import TOLERANCE
from gateway.registry.rules.circuit_breakers import HALT_PERIOD
from haltstate import Basis, Halt, Reason, Timestamp, Why


class Finding(StrEnum):
    """Gravest first. A trade gets one."""

    DURING_HALT = auto()
    BEFORE_NOTICE = auto()
    VENUE_HALT = auto()


class Mark(StrEnum):
    """Why a finding could be wrong."""

    COARSE_TIME = auto()
    START_NOT_OFFICIAL = auto()
    NO_KNOWN_END = auto()
    LATE_PRINT = auto()
    CORRECTED_PRINT = auto()
    CANCELLED_PRINT = auto()


class VenueStop(Struct, frozen=True, gc=False):
    venue: str
    why: str
    started_at: Timestamp
    ended_at: Timestamp | None = None


class FoundTrade(Struct, frozen=True, gc=False):
    line: int
    symbol: str
    time: Timestamp
    venue: str | None
    finding: Finding
    marks: tuple[Mark, ...]
    halt: Halt | None
    venue_halt: VenueStop | None
    trade: Details


class UnjudgedRow(Struct, frozen=True, gc=False):
    line: int
    symbol: str | None
    time: Timestamp | None
    venue: str | None
    cause: Cause
    detail: str


class _Found(Struct, frozen=True, gc=False):
    """Shared by all the trades that it is true of."""

    finding: Finding
    marks: tuple[Mark, ...]
    halt: Halt | None = None
    venue_halt: VenueStop | None = None

    @property
    def rank(self) -> tuple[bool, int, int]:
        return Mark.COARSE_TIME in self.marks, _GRAVITY[self.finding], len(self.marks)


_GRAVITY = {finding: place for place, finding in enumerate(Finding)}
_AT = attrgetter("at")
_START, _END = itemgetter(0), itemgetter(1)
_Doubt = tuple[Cause, str]


class Review:
    def __init__(self, trades: Trades, record: AuditRecord, rulebook: Rulebook, now: int) -> None:
        self.trades = trades
        self.coverage = Coverage(record)
        self._found: dict[int, _Found] = {}
        self._doubts: list[_Doubt | None] = [None] * len(trades.lines)
        # A halt that a rule ends must be given the time to end, though the record stops sooner.
        self.now = max(now, trades.extent[1] + DAY)
        self._mics = {name: find_venue(name) for name in trades.venues.used()}
        self._shown_venues = {name: mic or name or None for name, mic in self._mics.items()}
        self._knows_venues = any(self._mics.values())
        self._band_venues = {venue for venue, profile in rulebook.profiles.items() if profile.awaits_band}
        shared = list(record.notices([]))
        self._shared_kinds = {notice.kind for notice in shared}
        self._market_halts = registry_of(shared, rulebook).market_halts(self.now)
        self._limited: defaultdict[Limit, list[Sequence[int]]] = defaultdict(list)
        for each in symbol_records(record, trades.by_symbol, rulebook, self.coverage, self.now):
            self._review(trades.by_symbol[each.symbol], each)

    def findings(self) -> Iterator[FoundTrade]:
        trades, numbers = self.trades, sorted(self._found)
        rows = zip(numbers, trades.placed(numbers), trades.details(numbers), strict=True)
        for n, (line, symbol, at, venue), details in rows:
            found, prints = self._found[n], trades.prints(n, details)
            yield FoundTrade(
                line,
                symbol,
                Timestamp(at),
                self._shown_venues[venue],
                found.finding,
                (*found.marks, *map(Mark, prints)) if prints else found.marks,
                found.halt,
                found.venue_halt,
                details,
            )

    def unjudged(self) -> Iterator[UnjudgedRow]:
        trades = self.trades
        unreadable = (
            UnjudgedRow(line, None, None, None, Cause.UNREADABLE, cause) for line, cause in sorted(trades.unreadable)
        )
        doubted = (
            UnjudgedRow(trades.lines[n], trades.symbols[n], Timestamp(trades.times[n]), self._venue(n), *doubt)
            for n in (compress(count(), self._doubts) if any(self._doubts) else ())
            if (doubt := self._doubts[n]) and n not in self._found
        )
        return merge(unreadable, doubted, key=lambda row: row.line)

    def outcome(self, n: int) -> Finding | Cause | None:
        """What came of one trade. None is clean."""
        found, doubt = self._found.get(n), self._doubts[n]
        return found.finding if found else doubt[0] if doubt else None

    def count_findings(self) -> Counter[Finding]:
        return Counter(found.finding for found in self._found.values())

    def count_limited(self) -> Counter[Limit]:
        """How many of the clean trades each limit of the record bears on."""
        found, doubts = self._found, self._doubts
        counts: Counter[Limit] = Counter()
        for limit, runs in self._limited.items():
            counts[limit] = sum(1 for n in chain.from_iterable(runs) if not (n in found or doubts[n]))
        return +counts

    def _venue(self, n: int) -> str | None:
        return self._shown_venues[self.trades.venues[n]]

    def _review(self, tape: Tape, record: SymbolRecord) -> None:
        registry, symbol = record.registry, record.symbol
        # Each question to the registry weighs all the symbol's notices again, so only those that may matter are asked.
        kinds = self._shared_kinds.union(record.by_kind)
        halts = registry.halts(symbol, self.now) if self._market_halts or kinds & {Kind.HALT, Kind.QUOTE} else []
        for halt in halts:
            self._check_halt(tape, halt, record.known_end(halt), _unattested(halt, record))
        for stop in registry.venue_halts(symbol, self.now) if Kind.VENUE_HALT in kinds else ():
            ended_at = None if stop.ended_at is None else Timestamp(stop.ended_at)
            block = VenueStop(stop.venue, Why.OPERATIONAL_HALT, Timestamp(stop.started_at), ended_at)
            self._check_venue_halt(tape, block, stop.restated)
        if self._knows_venues:
            self._check_venue_rules(tape, record, halts, Kind.VALUE_OUTAGE in kinds)

        for periods, cause, detail in record.doubts(self._market_halts):
            for start, end in periods:
                self._doubt(tape.between(start, end), (cause, detail))
        first, last = tape.times[0], tape.times[-1]
        for start, end in _near(record.gaps(), first, last):
            self._doubt(tape.between(start, end), (Cause.NOT_COVERED, describe_gap(start, end)))
        for limit, periods in record.limits():
            for start, end in _near(periods, first, last):
                self._limited[limit].append(tape.between(start, end))
        if not record.notices:
            self._doubt(tape.numbers, (Cause.UNKNOWN_SYMBOL, "no source or directory names the symbol"))

    def _check_halt(self, tape: Tape, halt: Halt, end: int, unattested: range) -> None:
        start, heard = halt.started_at, halt.first_notice_at
        official = halt.start_basis == Basis.OFFICIAL
        # A page drops the decimals, so its halt may have begun at any time in that second.
        surely_from = start + SECOND if not official and start % SECOND == 0 else start
        for n, first, last in self._touching(tape, start, end):
            early = first < heard and start < heard
            coarse = first < surely_from or last >= end or (early and last >= heard)
            marks = _marks(coarse, not official, not early and first in unattested)
            self._find(n, _Found(Finding.BEFORE_NOTICE if early else Finding.DURING_HALT, marks, halt))

    def _check_venue_halt(self, tape: Tape, stop: VenueStop, restated: bool) -> None:
        start, end = stop.started_at, stop.ended_at or LATEST
        sure, coarse = (
            _Found(Finding.VENUE_HALT, _marks(is_coarse, restated, stop.ended_at is None), None, stop)
            for is_coarse in (False, True)
        )
        doubt = Cause.UNKNOWN_VENUE, f"{stop.venue} had halted the symbol, and the trade's venue is not known"
        for n, first, last in self._touching(tape, start, end):
            name = self.trades.venues[n]
            if (self._mics[name] or name.upper()) == stop.venue:
                self._find(n, coarse if first < start or last >= end else sure)
            elif self._mics[name] is None:
                self._doubt([n], doubt)

    def _check_venue_rules(self, tape: Tape, record: SymbolRecord, halts: list[Halt], had_outage: bool) -> None:
        """A venue's own rules may keep it shut after a halt has ended, or while a product's value is not published."""
        for n in tape.numbers if had_outage else ():
            if venue := self._mics[self.trades.venues[n]]:
                self._check_venue(record, n, venue)
        bands = sorted(map(_AT, record.by_kind.get(Kind.BAND, ()))) if halts else []
        for halt in halts:
            if (end := halt.ended_at) is None:
                continue
            if bands:
                next_band = bisect_left(bands, end)
                until = bands[next_band] if next_band < len(bands) else end + DAY
                self._check_while_shut(record, tape.between(end, until), self._band_venues)
            if record.listing_market and halt.end_basis == Basis.RULE:
                self._check_while_shut(record, tape.between(end, end + DAY), {record.listing_market})

    def _check_while_shut(self, record: SymbolRecord, trades: Iterable[int], shut: set[str]) -> None:
        for n in trades:
            if not shut:
                break
            if (venue := self._mics[self.trades.venues[n]]) in shut and not self._check_venue(record, n, venue):
                shut = shut - {venue}

    def _check_venue(self, record: SymbolRecord, n: int, venue: str) -> bool:
        """Returns whether the venue was shut."""
        at = self.trades.times[n]
        block = record.registry.state(record.symbol, at).venues.get(venue)
        if block is None or block.why == Why.OPERATIONAL_HALT:
            return block is not None
        sure = venue in record.registry.state(record.symbol, at + self.trades.units[n] - 1).venues
        stop = VenueStop(venue, block.why, block.since)
        self._find(n, _Found(Finding.VENUE_HALT, _marks(not sure, False, False), None, stop))
        return True

    def _touching(self, tape: Tape, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Each trade that may lie in the period, with the first and last instants that its time may stand for."""
        trades, (numbers, times) = self.trades, tape
        if start >= end:
            return
        for index in range(bisect_left(times, start - trades.coarsest), bisect_left(times, end)):
            n, first = numbers[index], times[index]
            if (last := first + (trades.only_unit or trades.units[n]) - 1) >= start:
                yield n, first, last

    def _find(self, n: int, found: _Found) -> None:
        before = self._found.get(n)
        if before is None or found.rank < before.rank:
            self._found[n] = found

    def _doubt(self, trades: Iterable[int], doubt: _Doubt) -> None:
        for n in trades:
            self._doubts[n] = self._doubts[n] or doubt


@cache
def _marks(coarse: bool, unofficial: bool, endless: bool) -> tuple[Mark, ...]:
    return tuple(compress(Mark, (coarse, unofficial, endless)))


def _unattested(halt: Halt, record: SymbolRecord) -> range:
    """When the halt may in truth have been over, since nobody was heard to end it."""
    if halt.end_basis == Basis.RULE and halt.reason in (Reason.MARKET_WIDE_3, Reason.SIP_HALT):
        return range(0)
    if halt.end_basis in (None, Basis.RULE) and halt.reason in (Reason.MARKET_WIDE_1, Reason.MARKET_WIDE_2):
        return range(halt.started_at + HALT_PERIOD, LATEST)
    if halt.ended_at is None or halt.end_basis in (Basis.RULE, Basis.INFERRED):
        return range(LATEST)
    if halt.start_basis != Basis.REPORTED:
        return range(0)
    # A row that never got an end runs on into the symbol's next row, which may be another halt, years later.
    rows = record.page_rows
    own = rows[bisect_left(rows, halt.started_at - TOLERANCE, key=_AT) : bisect_left(rows, halt.ended_at, key=_AT)]
    ending = next((row.at for row in own if row.until is not None), LATEST)
    fresh = [row.at for row in own if not row.restated and halt.started_at + TOLERANCE < row.at <= ending]
    return range(max(fresh, default=0))


def _near(periods: list[Period], first: int, last: int) -> list[Period]:
    """Those of these sorted periods that reach in between the first trade and the last."""
    return periods and periods[bisect_right(periods, first, key=_END) : bisect_right(periods, last, key=_START)]
