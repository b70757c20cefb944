"""The coverage that the gateway announces: worse at once, and better once the halts behind it are published."""

from collections.abc import Callable, Collection, Sequence

from feeds.market.ranges import SymbolRange, merged
from gateway.sources.coverage import coverage, vouched_for, worse_level
from gateway.sources.link import SourceLink
from haltstate import Coverage, CoverageLevel

_NO_COVERAGE = Coverage(CoverageLevel.NONE, False, (SymbolRange(),))


class CoverageWatch:
    """Every heartbeat and HTTP answer takes its coverage from here. Call `tick` after the links' own.

    A source emits what it has learnt before it reports that it is up or complete. So once there is no `backlog`, the
    halts behind that report are out. The wait has no limit: no length of it shows that they are.
    """

    def __init__(self, links: Collection[SourceLink]) -> None:
        self.announce: Callable[[], None] = lambda: None
        self.backlog: Callable[[], bool] = lambda: False  # Whether changes wait that a heartbeat would overtake.
        self._links = links
        self._inputs: object = None
        self._actual: dict[str, Coverage] = {}
        self._shown: dict[str, Coverage] = {}
        self._announced: dict[str, Coverage] = {}

    def tick(self) -> None:
        links = list(self._links)
        _mend(links)
        for link, parts in zip(links, vouched_for(links), strict=True):
            link.vouch_for(parts)
        self.check()

    def check(self) -> None:
        if (shown := self.coverage()) != self._announced:
            self._announced = shown
            self.announce()

    def coverage(self) -> dict[str, Coverage]:
        inputs = [(k.scope, k.covering, k.expected, k.completeness.gap_open, k.completeness.known) for k in self._links]
        if inputs != self._inputs:
            self._inputs, self._actual = inputs, coverage(self._links)
        if self._shown != self._actual and self.backlog():
            shown = self._shown
            self._shown = {mic: _worse(shown.get(mic, _NO_COVERAGE), each) for mic, each in self._actual.items()}
        else:
            self._shown = self._actual
        return self._shown


def _mend(links: Sequence[SourceLink]) -> None:
    """Let each source make up for the others' losses."""
    for link in links:
        for other in links if link.completeness.can_be_mended else ():
            mended = link.completeness.mend_from(other.completeness, other.scope.trusted_by(link.scope))
            if mended and other.completeness.is_page:
                why = "a page shows no circuit breaker and no venue's own halt; if one began meanwhile, `declare` it"
                link.log("warning", "a page mended a loss", page=other.name, why=why)


def _worse(one: Coverage, other: Coverage) -> Coverage:
    incomplete = tuple(merged(SymbolRange(*pair) for pair in (*one.incomplete, *other.incomplete)))
    return Coverage(worse_level(one.level, other.level), not incomplete, incomplete)
