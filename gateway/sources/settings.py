"""Every kind of `[[source]]`, and the checks that need all of them at once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, TypeAlias

from feeds.formats import source_settings
from feeds.market.channels import SPLIT_FEEDS
from feeds.market.ranges import SymbolRange, first_missing
from feeds.notice import Via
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

_RECOVERY_KEYS = ("rerequest", "snapshot", "soup")
_REPLAYING_FORMATS = ("databento",)


def check_sources(sources: Sequence[SourceSettings]) -> list[str]:
    """Raises ValueError for sources that cannot run together. Returns warnings about what they could miss."""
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
    return [*_uncovered(sources), *_undeclared_ranges(sources), *_beyond_mending(sources)]


def _uncovered(sources: Sequence[SourceSettings]) -> list[str]:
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


def _undeclared_ranges(sources: Sequence[SourceSettings]) -> Iterator[str]:
    channels = [source for source in sources if source.format in SPLIT_FEEDS]
    for source in channels:
        siblings = [
            other.name
            for other in channels
            if other is not source
            and (other.format, other.market) == (source.format, source.market)
            and other.levels().keys() & source.levels().keys()
        ]
        always_split = bool(SPLIT_FEEDS[source.format])
        if (siblings or always_split) and SymbolRange.parse(source.symbols) == SymbolRange():
            others = f'"{siblings[0]}" even when that is dead' if siblings else "the channels that it does not hear"
            yield (
                f'source "{source.name}" has no range of symbols, so it vouches for {others}; '
                'give each channel of a split feed its own, like symbols = "A-CD"'
            )


def _beyond_mending(sources: Sequence[SourceSettings]) -> Iterator[str]:
    declared, names = scopes(sources), []
    for source in sources:
        scope = declared[source.name]
        if source.via is Via.PAGE or isinstance(source, NoticesSettings):
            continue
        unhelped = set(scope.firsthand or scope.parts)
        for other in sources:
            if other is not source:
                unhelped -= declared[other.name].trusted_by(scope)
        recovers = source.format in _REPLAYING_FORMATS or any(getattr(source, key, None) for key in _RECOVERY_KEYS)
        if unhelped and not recovers:
            names.append(source.name)
    if names:
        yield (
            f"nothing could mend a loss or a late start on {', '.join(names)}, so its symbols would stay incomplete "
            "for the day; add a public page, a snapshot, a request server or a redundant feed"
        )
