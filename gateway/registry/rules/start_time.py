"""One halt as its evidence builds up, and the start and reason that follow from it.

B1: a halt starts when the listing market declares it, however late the notice arrives.
B2: the start is the earliest official or reported time; failing that a relay's; failing that, when first seen.
B3: it is retroactive when its opening official notice was sent more than 2 s after its start, on the same day.
A7: the reason is the latest one given in a `halt` notice by the best-ranked source that gave one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from feeds.market.times import new_york_date
from feeds.notice import Kind, Notice
from gateway.registry.authority import Rank
from gateway.registry.timeline import TOLERANCE, RankedNotice
from haltstate import Basis, Halt, Reason, Timestamp

_BASES = {"official": Basis.OFFICIAL, "report": Basis.REPORTED, "relay": Basis.RELAYED}


@dataclass(slots=True, eq=False)
class HaltEvidence:
    words: list[RankedNotice] = field(default_factory=list)  # The halts and quotes that attest it, in order.
    rank: Rank = Rank.RELAY  # The best among them.
    relays: set[str] = field(default_factory=set)  # Markets that relayed it and have not resumed.
    quoting: bool = False
    holds_until: int = 0
    resume_time: RankedNotice | None = None
    timed_to: int = 0  # Timers due before this have been dealt with.
    evidence: list[Notice] = field(default_factory=list)  # What else shaped it.
    ended_at: int | None = None
    end_basis: Basis | None = None

    def attest(self, word: RankedNotice) -> None:
        self.words.append(word)
        self.rank = min(self.rank, word.rank)
        self.holds_until = max(self.holds_until, word.holds_until)
        if word.rank is Rank.RELAY:
            self.relays.add(word.notice.market)

    def attested_by(self, source: str) -> bool:
        return any(word.notice.source == source for word in self.words)

    def reason(self) -> tuple[str, str | None]:
        """The reason, and the code that it came as."""
        best = None
        for word in self.words:
            notice = word.notice
            gave_one = notice.kind is Kind.HALT and (notice.raw_reason or notice.reason not in (None, Reason.UNKNOWN))
            if gave_one and (best is None or word.rank <= best.rank):
                best = word
        return (best.notice.reason or Reason.UNKNOWN, best.notice.raw_reason) if best else (Reason.UNKNOWN, None)


@dataclass(slots=True, eq=False)
class HaltRecord:
    """A halt as it is published, with what the registry still needs to know of it."""

    halt: Halt
    quoting: bool
    evidence: list[Notice]

    def covers(self, at: int) -> bool:
        halt = self.halt
        return halt.started_at - TOLERANCE <= at and (halt.ended_at is None or at < halt.ended_at)


def start_of(words: Sequence[RankedNotice]) -> tuple[RankedNotice, Basis]:
    """The word that gives the start. `words` are in order."""
    credible = [word for word in words if word.rank is not Rank.RELAY] or words
    declared = [word for word in credible if not word.notice.restated and word.notice.kind is not Kind.QUOTE]
    if not declared:
        relayed = (word for word in words if not word.notice.restated and word.notice.kind is not Kind.QUOTE)
        first = next(relayed, None)
        if first is None or first.at > words[0].at + TOLERANCE:
            return words[0], Basis.FIRST_SEEN
        return first, Basis.RELAYED
    earliest = min(word.notice.at for word in declared)
    if credible[0].notice.at < earliest - TOLERANCE:
        # The halt is known to have held already, so what was declared later is an update and no start.
        return credible[0], Basis.FIRST_SEEN
    close = (word for word in declared if word.notice.at <= earliest + TOLERANCE)
    best = min(close, key=lambda word: (word.rank, word.notice.at))
    return best, _BASES[best.rank.voice]


def first_heard(words: Sequence[RankedNotice]) -> Notice:
    return min((version for word in words for version in word.versions), key=lambda n: (n.received_at, n.at, n.sent_at))


def record_of(episode: HaltEvidence, symbol: str, resume_at: int | None, flags: tuple[str, ...]) -> HaltRecord:
    opening, basis = start_of(episode.words)
    start, sent = opening.notice.at, opening.notice.sent_at
    reason, raw_reason = episode.reason()
    versions = [version for word in episode.words for version in word.versions]
    first = first_heard(episode.words)
    # Named after the notice heard first, since no later evidence can change which that was.
    name = f"{first.symbol}-{first.at}" + (f"-{first.sent_at}" if first.sent_at != first.at else "")
    halt = Halt(
        id=name if first.symbol == symbol else f"{symbol}-{name}",
        symbol=symbol,
        reason=reason,
        raw_reason=raw_reason,
        started_at=Timestamp(start),
        start_basis=basis,
        first_notice_at=Timestamp(first.received_at),
        confirmed=episode.rank is not Rank.RELAY,
        retroactive=basis is Basis.OFFICIAL
        and sent > start + TOLERANCE
        and new_york_date(sent) == new_york_date(start),
        resume_at=None if resume_at is None else Timestamp(resume_at),
        ended_at=None if episode.ended_at is None else Timestamp(max(episode.ended_at, start)),
        end_basis=episode.end_basis,
        sources=tuple(sorted({version.source for version in versions})),
        flags=flags,
    )
    return HaltRecord(halt, episode.quoting, versions + episode.evidence)
