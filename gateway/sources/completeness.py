"""Rule G3 for one source: the symbols of which it can have missed no halt. No I/O and no clock.

A source is complete after a whole spin, snapshot, replay or page, and until its next loss. After a loss it follows its
feed without a break again, so it lacks only what came before some instant. Any other source that knows everything
through that instant has supplied it, and so mends the loss for the symbols that both carry.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec

from feeds.market.ranges import SymbolRange, merged
from feeds.market.times import LATEST, MINUTE, SECOND
from feeds.notice import Covers, Kind, Notice

PAGE_DELAY = 2 * MINUTE  # How long a page may take to show a halt.
SPIN = 10 * MINUTE  # A SIP counts as whole from the start of its spin. A loss this soon may be part of that spin.
FEED_DELAY = 2 * SECOND  # How much later than another one feed may carry the same halt.


class Part(NamedTuple):
    """Some of one market's listings. Every source's range is made of whole parts."""

    market: str
    symbols: SymbolRange


Parts = frozenset[Part]


class _Saved(msgspec.Struct, frozen=True):
    known: Covers = ()
    unbroken_since: int | None = None


class Completeness:
    def __init__(self, parts: Parts, saved: bytes | None = None, *, is_page: bool = False) -> None:
        self.known: Parts = frozenset()
        self.gap_open = False
        self._parts = parts
        self.is_page = is_page
        self._unbroken_since: int | None = None  # It has missed nothing sent after this. None until it is next heard.
        self._known_through = 0  # All that was sent about `known` before this has been received.
        self._whole_at = 0
        self._finds_gaps = False
        self._last_run = saved  # It counts only if the source continues from where that run stopped.
        self._was_saved = saved is not None
        self._mended: dict[Completeness, int] = {}  # With the time through which each relied on this one.
        self._encoded: tuple[Parts, int | None, bytes] | None = None

    @property
    def can_be_mended(self) -> bool:
        return not self.is_page and self._unbroken_since is not None and len(self.known) < len(self._parts)

    def heard(self, now: int) -> None:
        if self._unbroken_since is None:
            self._unbroken_since = now
        if not (self.gap_open or self.is_page):
            self._known_through = now - FEED_DELAY

    def whole(self, as_of: int | None, now: int) -> None:
        self.known, self._whole_at, self._last_run = self._parts, now, None
        if as_of is not None:
            self._known_through = as_of - PAGE_DELAY

    def joined(self, continues: bool) -> None:
        last_run, self._last_run, self._finds_gaps = self._last_run, None, True
        if not continues:
            self._break(None)
        elif last_run:
            self._restore(last_run)

    def interrupted(self) -> None:
        """The source failed or fell silent. One that finds its own gaps will know whether that cost anything."""
        if not self._finds_gaps:
            self._break(None)

    def lost(self, since: int, heard_again_at: int | None) -> None:
        self._last_run = None
        self._break(heard_again_at)
        self._take_back(since)

    def mend_from(self, other: Self, trusted: Parts) -> bool:
        """Returns whether that gained anything."""
        since = self._unbroken_since
        if since is None or since > other._known_through:
            return False
        if gained := (other.known & trusted & self._parts) - self.known:
            self.known |= gained
            other._mended[self] = since if other.is_page else max(since, other._whole_at + SPIN)
        return bool(gained)

    def recut(self, parts: Parts) -> None:
        self._parts, self.known = parts, _within(parts, listed(self.known))

    def save(self) -> bytes | None:
        """None while what was saved should stay, and for a source that never continues across a restart."""
        if not self._finds_gaps:
            return b"" if self._was_saved and self._last_run is None else None
        if self._encoded is None or self._encoded[0] is not self.known or self._encoded[1] != self._unbroken_since:
            saved = _Saved(listed(self.known), self._unbroken_since)
            self._encoded = self.known, self._unbroken_since, msgspec.json.encode(saved, enc_hook=int)
        return self._encoded[2]

    def _break(self, heard_again_at: int | None) -> None:
        self.known, self._unbroken_since, self._known_through = frozenset(), heard_again_at, 0

    def _take_back(self, since: int) -> None:
        """A loss may be found late, after this source has mended others with knowledge that it did not have."""
        for other in [other for other, through in self._mended.items() if through > since]:
            if self._mended.pop(other, None) is not None:
                other.known = frozenset()
                other._take_back(since)

    def _restore(self, state: bytes) -> None:
        try:
            saved = msgspec.json.decode(state, type=_Saved)
        except msgspec.DecodeError:
            return
        self._unbroken_since = saved.unbroken_since
        self.known = _within(self._parts, saved.known)


def _within(parts: Parts, covers: Covers) -> Parts:
    return frozenset(
        part
        for part in parts
        for market, first, stop in covers
        if market == part.market and SymbolRange(first, stop).includes(part.symbols)
    )


def listed(parts: Parts) -> Covers:
    markets = sorted({part.market for part in parts})
    return tuple(
        (market, first, stop)
        for market in markets
        for first, stop in merged(part.symbols for part in parts if part.market == market)
    )


def complete_periods(notices: Iterable[Notice], market: str, symbol: str) -> list[tuple[int, int]]:
    """When a journal's notices say that a symbol was complete, from the first time up to but without the second.

    The periods of different sources may overlap. One that nothing has ended runs to `LATEST`.
    """
    by_source: dict[str, list[tuple[int, int]]] = {}
    told = (notice for notice in notices if notice.kind in (Kind.SOURCE_COMPLETE, Kind.SOURCE_DOWN))
    # In the order written, since a loss is dated back, and undoes what was claimed after its date.
    for notice in sorted(told, key=lambda notice: (notice.received_at, notice.kind is Kind.SOURCE_COMPLETE)):
        periods = by_source.setdefault(notice.source, [])
        while periods and periods[-1][0] >= notice.at:
            periods.pop()
        if periods:
            periods[-1] = periods[-1][0], min(periods[-1][1], notice.at)
        if notice.kind is Kind.SOURCE_COMPLETE and notice.on is not False and _covers(notice, market, symbol):
            periods.append((notice.at, LATEST))
    return sorted(period for periods in by_source.values() for period in periods)


def _covers(notice: Notice, market: str, symbol: str) -> bool:
    return not notice.covers or any(mic == market and first <= symbol < stop for mic, first, stop in notice.covers)
