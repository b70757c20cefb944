"""Every kind of `[[source]]`, and the checks that need all of them at once."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, TypeAlias

from feeds.formats import source_settings
from feeds.market.ranges import first_missing
from feeds.notices.settings import NoticesSettings
from feeds.source_settings import SourceSettings
from feeds.transport.addresses import Line
from feeds.transport.settings import WireSettings
from gateway.sources.coverage import best_coverage, scopes
from haltstate import CoverageLevel

if TYPE_CHECKING:
    AnySource: TypeAlias = SourceSettings
else:
    AnySource = reduce(or_, source_settings().values())


def check_sources(sources: Sequence[SourceSettings]) -> list[str]:
    """Raises ValueError for sources that cannot run together. Returns warnings about what they leave uncovered."""
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise ValueError(f'{count} sources are named "{name}"; give each its own name')
    if sum(isinstance(source, NoticesSettings) and source.reads_stdin for source in sources) > 1:
        raise ValueError('only one source can have path = "-"')
    readers: dict[Line, str] = {}
    for source in sources:
        for line in map(Line.parse, source.lines if isinstance(source, WireSettings) else ()):
            if readers.setdefault(line, source.name) != source.name:
                raise ValueError(f'sources "{readers[line]}" and "{source.name}" both listen on {line}')
    return _warnings(sources)


def _warnings(sources: Sequence[SourceSettings]) -> list[str]:
    declared = scopes(sources).values()
    uncovered: dict[str, list[str]] = {}
    for market, level in best_coverage(sources).items():
        ranges = [scope.symbols for scope in declared if market in scope.levels]
        if level == CoverageLevel.NONE:
            what = f"the symbols from {first_missing(ranges)} of" if ranges else "the listings of"
            uncovered.setdefault(what, []).append(market)
    return [
        f"no source covers {what} {', '.join(markets)}: clients will answer stale for those markets"
        for what, markets in uncovered.items()
    ]
