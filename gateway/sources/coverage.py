"""How well each listing market is heard. No I/O and no clock."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from feeds.market.ranges import SymbolRange, cut_alphabet, first_missing, merged
from feeds.notice import LISTING_MARKETS, Via
from feeds.notices.settings import NoticesSettings
from feeds.source_settings import SourceSettings
from gateway.sources.completeness import Completeness, Part, Parts
from haltstate import Coverage, CoverageLevel

_BEST_FIRST = (CoverageLevel.OFFICIAL, CoverageLevel.REPORTED, CoverageLevel.RELAYED)


class Scope(NamedTuple):
    """What one source would cover while it is up."""

    levels: dict[str, CoverageLevel]
    symbols: SymbolRange = SymbolRange()
    parts: Parts = frozenset()  # The same, cut wherever any source's range begins or ends.
    # The parts for which it hears the listing market as it speaks. A page is late, and a relay passes on only the
    # halts of what its market trades.
    firsthand: Parts = frozenset()
    relayed: Parts = frozenset()
    read: Parts = frozenset()  # All that it can know. A page is read whole, and mends losses whatever it covers.

    def trusted_by(self, other: "Scope") -> Parts:
        """The parts in which this source may mend a loss of the other. A relay mends no firsthand source."""
        return self.read - (self.relayed & other.firsthand) if self.relayed else self.read


class SourceStatus(Protocol):
    @property
    def scope(self) -> Scope: ...
    @property
    def completeness(self) -> Completeness: ...
    @property
    def covering(self) -> bool: ...
    @property
    def expected(self) -> bool: ...


def scopes(sources: Sequence[SourceSettings]) -> dict[str, Scope]:
    # A quiet file looks alive for ever. Beside real feeds it would hide their loss, so there it must ask to count.
    files_only = all(isinstance(source, NoticesSettings) for source in sources)
    pieces = cut_alphabet(SymbolRange.parse(source.symbols) for source in sources)
    return {
        source.name: Scope({})
        if isinstance(source, NoticesSettings) and source.covers is None and not files_only
        else _scope(source, pieces)
        for source in sources
    }


def coverage(sources: Iterable[SourceStatus]) -> dict[str, Coverage]:
    sources = list(sources)
    live = [source.scope for source in sources if source.covering]
    known: dict[str, list[SymbolRange]] = {market: [] for market in _markets(source.scope for source in sources)}
    for source, parts in zip(sources, vouched_for(sources), strict=True):
        for market, symbols in () if source.completeness.gap_open else parts:
            known[market].append(symbols)
    found = {}
    for market, ranges in known.items():
        whole = merged(ranges)
        incomplete = tuple(piece for piece in cut_alphabet(whole) if piece not in whole)
        found[market] = Coverage(_level(market, live), not incomplete, incomplete)
    return found


def vouched_for(sources: Sequence[SourceStatus]) -> list[Parts]:
    """For each source, the parts that are complete on its word, open gaps aside.

    A source counts only where no better one should be heard now. A page is always whole, and would hide each loss of
    a feed for the minutes that it takes to show what was lost. A relay may resume before the listing market does.
    """
    expected = [source.scope for source in sources if source.expected]
    firsthand = frozenset[Part]().union(*(scope.firsthand for scope in expected))
    not_relayed = firsthand.union(*(scope.parts - scope.relayed for scope in expected))

    def counts_for(scope: Scope) -> Parts:
        return scope.firsthand | (scope.parts - scope.relayed - firsthand) | (scope.relayed - not_relayed)

    return [
        source.completeness.known & counts_for(source.scope) if source.covering else frozenset() for source in sources
    ]


def best_coverage(sources: Sequence[SourceSettings]) -> dict[str, CoverageLevel]:
    """The level of each listing market with every source up."""
    declared = list(scopes(sources).values())
    return {market: _level(market, declared) for market in _markets(declared)}


def worse_level(one: str, other: str) -> str:
    order: list[str] = [*_BEST_FIRST, CoverageLevel.NONE]
    return max(one, other, key=order.index)


def _scope(source: SourceSettings, pieces: Sequence[SymbolRange]) -> Scope:
    levels, symbols = source.levels(), SymbolRange.parse(source.symbols)
    parts = frozenset(Part(market, piece) for market in levels for piece in pieces if symbols.includes(piece))
    if source.via is Via.PAGE:
        listed = frozenset(Part(market, piece) for market in LISTING_MARKETS for piece in pieces)
        return Scope(levels, symbols, parts, read=parts | listed)
    firsthand = frozenset(part for part in parts if levels[part.market] != CoverageLevel.RELAYED)
    return Scope(levels, symbols, parts, firsthand, parts - firsthand, parts)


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
