"""What every rule may consult while one symbol is worked out, and what it leaves behind."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

from feeds.notice import Kind, Notice
from gateway.registry.rulebook import Rulebook
from gateway.registry.steps import CITATIONS, Step
from gateway.registry.timeline import RankedNotice


class RuleContext:
    __slots__ = ("_day_starts", "_source_states", "now", "relied_on", "rulebook", "steps", "wake", "watches_sources")

    def __init__(
        self,
        now: int,
        rulebook: Rulebook,
        source_states: Mapping[str, Sequence[Notice]],
        day_starts: Mapping[str, Sequence[Notice]],
        steps: list[Step] | None = None,
    ) -> None:
        self.now = now
        self.rulebook = rulebook
        self._source_states = source_states
        self._day_starts = day_starts
        self.steps = steps
        self.wake: int | None = None  # When time alone may next change the answer.
        self.watches_sources = False  # Whether news of a source may change it.
        self.relied_on: list[Notice] = []  # Must outlive any forgetting, besides the evidence for halts.

    def reached(self, time: int) -> bool:
        """Whether this time has come. Every rule asks here, so the daemon knows when to ask again."""
        if time <= self.now:
            return True
        if self.wake is None or time < self.wake:
            self.wake = time
        return False

    def outage(self, source: str, at: int) -> Notice | None:
        """The `source_down` in force at this time. A source counts as up until one."""
        self.watches_sources = True
        states = self._source_states.get(source, ())
        index = bisect_right(states, at, key=_time)
        if not index or states[index - 1].kind is not Kind.SOURCE_DOWN:
            return None
        self.relied_on.append(states[index - 1])
        return states[index - 1]

    def day_start(self, source: str, after: int) -> Notice | None:
        """The source's first start of day after this time."""
        self.watches_sources = True
        starts = self._day_starts.get(source, ())
        index = bisect_right(starts, after, key=_time)
        if index == len(starts):
            return None
        self.relied_on.append(starts[index])
        return starts[index]

    def say(self, about: RankedNotice | Notice | int, rule: str, effect: str) -> None:
        """Note for `explain` what a word, a notice or the coming of a time did."""
        if self.steps is None:
            return
        citation = CITATIONS[rule]
        if isinstance(about, int):
            self.steps.append(Step(about, None, None, effect, rule, citation))
        elif isinstance(about, Notice):
            self.steps.append(Step(about.at, about, None, effect, rule, citation))
        else:
            first, *later = about.versions
            self.steps.append(Step(about.at, first, about.rank.voice, effect, rule, citation))
            for version in later:
                effect = (
                    "the page dropped this row; the halt holds" if version.doubtful else "the page updated this row"
                )
                self.steps.append(Step(about.at, version, about.rank.voice, effect, "A4", CITATIONS["A4"]))


def _time(notice: Notice) -> int:
    return notice.at
