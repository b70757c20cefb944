"""One halt as its evidence builds up, and the start and reason that follow from it.

B1: a halt starts when the listing market declares it, however late the notice arrives.
B2: the start is the earliest official or reported time; failing that a relay's; failing that, when first seen.
B3: it is retroactive when its opening official notice was sent more than 2 s after its start, on the same trade date.
A7: the reason is the latest one given in a `halt` notice by the best-ranked source that gave one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from feeds.market.calendar import Calendar
from feeds.notice import Kind, Notice
from gateway.registry.authority import Rank
from gateway.registry.order import TOLERANCE, RankedNotice
from haltstate import Basis, Halt, Reason, Timestamp

_BASES = {"official": Basis.OFFICIAL, "report": Basis.REPORTED, "relay": Basis.RELAYED}


@dataclass(slots=True, eq=False)
class HaltEpisode:
    reports: list[RankedNotice] = field(default_factory=list)  # The halts and quotes that attest it, in order.
    rows: list[RankedNotice] = field(default_factory=list)  # Those of them that are a page's or a vendor's halt.
    rank: Rank = Rank.RELAY  # The best among them.
    reason_from: RankedNotice | None = None
    relays: set[str] = field(default_factory=set)  # Markets that relayed it and have not resumed.
    relay_resumed_at: int = 0  # When a relay last took back a halt that had kept a page's time from counting.
    quoting: bool = False
    doubtful: bool = False
    resume_time: RankedNotice | None = None
    held_until: int = 0  # No timer before this ends it.
    evidence: list[Notice] = field(default_factory=list)  # What else shaped it.
    restated_at: int | None = None  # When a spin or snapshot ended it, in place of its own resume.
    ended_at: int | None = None
    end_basis: Basis | None = None

    @property
    def notices(self) -> list[Notice]:
        return [report.notice for report in self.reports]

    @property
    def reason(self) -> str:
        return (self.reason_from and self.reason_from.notice.reason) or Reason.UNKNOWN

    def attest(self, ranked: RankedNotice) -> None:
        notice = ranked.notice
        self.reports.append(ranked)
        self.rank = min(self.rank, ranked.rank)
        if ranked.rank is Rank.RELAY:
            self.relays.add(notice.market)
        if notice.kind is Kind.HALT and Rank.OPERATOR < ranked.rank < Rank.RELAY:
            self.rows.append(ranked)
        gave_reason = notice.kind is Kind.HALT and (notice.raw_reason or notice.reason not in (None, Reason.UNKNOWN))
        if gave_reason and (self.reason_from is None or ranked.rank <= self.reason_from.rank):
            self.reason_from = ranked


@dataclass(slots=True, eq=False)
class HaltRecord:
    """A halt as it is published, with what the registry still needs to know of it."""

    halt: Halt
    quoting: bool
    evidence: list[Notice]

    def covers(self, at: int) -> bool:
        halt = self.halt
        return halt.started_at - TOLERANCE <= at and (halt.ended_at is None or at < halt.ended_at)


def start_of(reports: Iterable[RankedNotice]) -> tuple[RankedNotice, Basis]:
    """The notice that gives the start."""
    by_time = sorted(reports, key=lambda each: each.notice.at)
    credible = [each for each in by_time if each.rank is not Rank.RELAY] or by_time
    for candidates in (credible, by_time):
        if declared := [each for each in candidates if not each.notice.restated and each.notice.kind is not Kind.QUOTE]:
            earliest = declared[0].notice.at
            if candidates[0].notice.at < earliest - TOLERANCE:
                # The halt is known to have held already, so what was declared later is an update and no start.
                return candidates[0], Basis.FIRST_SEEN
            best = min((each for each in declared if each.notice.at <= earliest + TOLERANCE), key=lambda e: e.rank)
            return best, _BASES[best.rank.voice]
    return by_time[0], Basis.FIRST_SEEN


def first_heard(reports: Sequence[RankedNotice]) -> Notice:
    return min((v for report in reports for v in report.versions), key=lambda n: (n.received_at, n.at, n.sent_at))


def record_of(
    episode: HaltEpisode, symbol: str, resume_at: int | None, flags: tuple[str, ...], calendar: Calendar
) -> HaltRecord:
    opening, basis = start_of(episode.reports)
    start, sent = opening.notice.at, opening.notice.sent_at
    versions = [version for report in episode.reports for version in report.versions]
    first = first_heard(episode.reports)
    # Named after the notice heard first, since no later evidence can change which that was.
    name = f"{first.symbol}-{first.at}" + (f"-{first.sent_at}" if first.sent_at != first.at else "")
    sent_late = basis is Basis.OFFICIAL and sent > start + TOLERANCE
    halt = Halt(
        id=name if first.symbol == symbol else f"{symbol}-{name}",
        symbol=symbol,
        reason=episode.reason,
        raw_reason=episode.reason_from.notice.raw_reason if episode.reason_from else None,
        started_at=Timestamp(start),
        start_basis=basis,
        first_notice_at=Timestamp(first.received_at),
        confirmed=episode.rank is not Rank.RELAY,
        retroactive=sent_late and calendar.trade_date(sent) == calendar.trade_date(start),
        resume_at=None if resume_at is None else Timestamp(resume_at),
        ended_at=None if episode.ended_at is None else Timestamp(max(episode.ended_at, start)),
        end_basis=episode.end_basis,
        sources=tuple(sorted({version.source for version in versions})),
        flags=flags,
    )
    return HaltRecord(halt, episode.quoting, versions + episode.evidence)
