"""Rule C1: a whole snapshot ends its source's venue halts that it does not show."""

from collections.abc import Iterable

from feeds.notice import MAX_SYMBOLS, Kind, Notice


class VenueHalts:
    """The venue halts that one source has reported and not ended."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], int] = {}  # By symbol and venue: when it was last reported.
        self._current: set[tuple[str, str]] = set()  # Shown by the snapshot, or reported live since it began.

    def note(self, notice: Notice, *, in_order: bool) -> None:
        """A resume that comes out of order may be older than the halt that is remembered, so that one is kept."""
        key = (notice.symbol or "", notice.market)
        if notice.kind is Kind.VENUE_HALT and (len(self._open) < MAX_SYMBOLS or key in self._open):
            self._open[key] = max(notice.at, notice.sent_at, self._open.get(key, 0))
            self._current.add(key)
        elif notice.kind is Kind.VENUE_RESUME and in_order:
            self._open.pop(key, None)
            self._current.discard(key)
        elif notice.kind is Kind.DAY_START and in_order:
            self._open.clear()
            self._current.clear()

    def begin_snapshot(self) -> None:
        self._current.clear()

    def take_ended(self, as_of: int) -> list[tuple[str, str]]:
        """The symbol and venue of each halt that a whole snapshot lacks, although it is no older than this time."""
        ended = [key for key, at in self._open.items() if key not in self._current and at < as_of]
        for key in ended:
            del self._open[key]
        return ended

    def save(self) -> list[tuple[str, str, int]]:
        return [(*key, at) for key, at in self._open.items()]

    def restore(self, saved: Iterable[tuple[str, str, int]]) -> None:
        self._open = {(symbol, venue): at for symbol, venue, at in saved}
