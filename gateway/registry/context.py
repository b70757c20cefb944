"""What every rule may consult while one symbol is worked out, and what it leaves behind."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from feeds.market.times import LATEST
from feeds.notice import Kind, Notice
from gateway.registry.order import RankedNotice, said_at, scheduled
from gateway.registry.rulebook import Rulebook
from gateway.registry.steps import CITATIONS, Step

SourceKey = tuple[str, Kind]  # A source, and which of its notices are meant. `source_down` includes `source_up`.

_AT = attrgetter("at")


def source_key(notice: Notice) -> SourceKey | None:
    """None unless the notice is about its source."""
    kind = Kind.SOURCE_DOWN if notice.kind is Kind.SOURCE_UP else notice.kind
    return (notice.source, kind) if kind in (Kind.SOURCE_DOWN, Kind.SOURCE_COMPLETE, Kind.DAY_START) else None


@dataclass(slots=True)
class RuleContext:
    now: int
    live: bool
    rulebook: Rulebook
    sources: Mapping[SourceKey, Sequence[Notice]]
    steps: list[Step] | None = None
    wake: int | None = None  # When time alone may next change the answer.
    watches: dict[SourceKey, int] = field(default_factory=dict)  # News of a source, up to this time, may change it.
    relied_on: list[Notice] = field(default_factory=list)  # Must outlive compaction, besides the evidence for halts.

    def reached(self, time: int) -> bool:
        """Whether this time has come. Every rule asks here, so the daemon knows when to ask again."""
        if time > self.now and (self.wake is None or time < self.wake):
            self.wake = time
        return time <= self.now

    def applies(self, notice: Notice) -> bool:
        """B4: live, a notice applies on arrival whatever the local clock says, unless it is declared for later."""
        return (self.live and not scheduled(notice)) or self.reached(notice.at)

    def outage(self, source: str, at: int, within: int = 0) -> Notice | None:
        """The `source_down` in force at this time, or the first `within` after it. A source counts as up until one."""
        states = self._watch((source, Kind.SOURCE_DOWN), at + within if at < self.now else LATEST)
        for index in range(max(bisect_right(states, at, key=_AT) - 1, 0), bisect_right(states, at + within, key=_AT)):
            down, *after = states[index : index + 2]
            # An outage of one nanosecond marks datagrams that the other line made up for.
            empty = after and after[0].kind is Kind.SOURCE_UP and after[0].at <= down.at + 1
            if down.kind is Kind.SOURCE_DOWN and not (empty and down.at > at):
                self.relied_on.append(down)
                return down
        return None

    def day_start(self, after: Notice) -> Notice | None:
        """The first start of day that this notice's source sent after it."""
        starts, position = self._watch((after.source, Kind.DAY_START), LATEST), after.position
        for start in starts[bisect_right(starts, said_at(after), key=_AT) :]:
            other = start.position
            came_first = position and other and other.channel == position.channel and other < position
            if not came_first and self.applies(start):
                self.relied_on.append(start)
                return start
        return None

    def say(self, about: RankedNotice | Notice | int, rule: str, effect: str) -> None:
        """Note for `explain` what a notice, or the coming of a time, did."""
        if self.steps is None:
            return
        if isinstance(about, RankedNotice):
            (first, *later), at, voice = about.versions, about.notice.at, about.rank.voice
            self.steps.append(Step(at, first, voice, effect, rule, CITATIONS[rule]))
            for row in later:
                effect = "the page dropped this row; the halt holds" if row.doubtful else "the page updated this row"
                self.steps.append(Step(at, row, voice, effect, "A4", CITATIONS["A4"]))
        else:
            at, notice = (about, None) if isinstance(about, int) else (about.at, about)
            self.steps.append(Step(at, notice, None, effect, rule, CITATIONS[rule]))

    def _watch(self, key: SourceKey, until: int) -> Sequence[Notice]:
        self.watches[key] = max(until, self.watches.get(key, 0))
        return self.sources.get(key, ())
