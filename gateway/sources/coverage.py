"""How well each listing market is heard. No I/O and no clock."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from feeds.market.ranges import SymbolRange, first_missing
from feeds.notice import LISTING_MARKETS
from feeds.notices.settings import NoticesSettings
from feeds.source_settings import SourceSettings
from haltstate import Coverage, CoverageLevel

_BEST_FIRST = (CoverageLevel.OFFICIAL, CoverageLevel.REPORTED, CoverageLevel.RELAYED)


class Scope(NamedTuple):
    """What one source would cover while it is up."""

    levels: dict[str, CoverageLevel]
    symbols: SymbolRange = SymbolRange()


class SourceStatus(Protocol):
    @property
    def scope(self) -> Scope: ...
    @property
    def up(self) -> bool: ...
    @property
    def is_complete(self) -> bool: ...


def scopes(sources: Sequence[SourceSettings]) -> dict[str, Scope]:
    # A quiet file looks alive for ever. Beside real feeds it would hide their loss, so there it must ask to count.
    files_only = all(isinstance(source, NoticesSettings) for source in sources)
    return {
        source.name: Scope({})
        if isinstance(source, NoticesSettings) and source.covers is None and not files_only
        else Scope(source.levels(), SymbolRange.parse(source.symbols))
        for source in sources
    }


def coverage(sources: Iterable[SourceStatus]) -> dict[str, Coverage]:
    sources = list(sources)
    live = [source.scope for source in sources if source.up]
    whole = [source.scope for source in sources if source.up and source.is_complete]
    levels = {market: _level(market, live) for market in _markets(source.scope for source in sources)}
    # A page that is whole does not mend a gap in the official feed: completeness is judged at the market's level.
    return {
        market: Coverage(level, complete=level != CoverageLevel.NONE and _level(market, whole) == level)
        for market, level in levels.items()
    }


def best_coverage(sources: Sequence[SourceSettings]) -> dict[str, CoverageLevel]:
    """The level of each listing market with every source up."""
    declared = list(scopes(sources).values())
    return {market: _level(market, declared) for market in _markets(declared)}


def _markets(declared: Iterable[Scope]) -> Iterable[str]:
    return dict.fromkeys([*LISTING_MARKETS, *(market for scope in declared for market in scope.levels)])


def _level(market: str, live: Sequence[Scope]) -> CoverageLevel:
    """The best level at which, or above which, every symbol of the market is heard."""
    ranges: list[SymbolRange] = []
    for level in _BEST_FIRST:
        ranges += [scope.symbols for scope in live if scope.levels.get(market) == level]
        if first_missing(ranges) is None:
            return level
    return CoverageLevel.NONE
