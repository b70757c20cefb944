"""The coverage that the gateway announces: worse at once, and better once the halts behind it are published."""

from collections.abc import Callable, Collection

from feeds.market.ranges import SymbolRange, merged
from feeds.market.times import SECOND
from gateway.sources.coverage import coverage, mend, vouched_for, worse_level
from gateway.sources.link import SourceLink
from haltstate import Coverage

LONGEST_HOLD = 5 * SECOND  # By then a backlog shows in the heartbeat's `lag`, and clients are stale.


class CoverageWatch:
    """It needs no event loop, only a call of `tick` after the links' own."""

    def __init__(self, links: Collection[SourceLink], now: Callable[[], int]) -> None:
        self.announce: Callable[[], None] = lambda: None
        self.backlog: Callable[[], bool] = lambda: False  # Whether changes wait that a heartbeat would overtake.
        self._links = links
        self._now = now
        self._inputs: object = None
        self._actual: dict[str, Coverage] = {}
        self._shown: dict[str, Coverage] = {}
        self._announced: dict[str, Coverage] = {}
        self._held_since: int | None = None

    def tick(self) -> None:
        links = list(self._links)
        mend(links)
        for link, parts in zip(links, vouched_for(links), strict=True):
            link.vouch_for(parts)
        self.check()

    def check(self) -> None:
        if (shown := self.coverage()) != self._announced:
            self._announced = shown
            self.announce()

    def coverage(self) -> dict[str, Coverage]:
        inputs = [(k.covering, k.expected, k.completeness.gap_open, k.completeness.known) for k in self._links]
        if inputs != self._inputs:
            self._inputs, self._actual = inputs, coverage(self._links)
        if self._shown and self._shown != self._actual and self._must_hold():
            self._shown = {market: _worse(self._shown[market], each) for market, each in self._actual.items()}
        else:
            self._shown = self._actual
        if self._shown == self._actual:
            self._held_since = None
        return self._shown

    def _must_hold(self) -> bool:
        self._held_since = self._held_since or self._now()
        return self.backlog() and abs(self._now() - self._held_since) < LONGEST_HOLD


def _worse(one: Coverage, other: Coverage) -> Coverage:
    incomplete = tuple(merged(SymbolRange(*pair) for pair in (*one.incomplete, *other.incomplete)))
    return Coverage(worse_level(one.level, other.level), not incomplete, incomplete)
