"""Which LULD bands are worth a notice.

The SIPs repeat every symbol's bands all day. The registry needs two: the first of the trade date, which shows that the
symbol has bands, and the first after a resume, for which NYSE American waits (Rule 7.18E(b)(5)(B)(v)).
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date

from feeds.market.calendar import Calendar
from feeds.notice import MAX_SYMBOLS


class BandFilter:
    """One is shared by all decoders, since a resume and the band after it may come on different feeds.

    Decoders take the run's calendar from it, so that no two of them can disagree on the trade date.
    """

    def __init__(self, calendar: Calendar | None = None) -> None:
        self.calendar = calendar or Calendar()
        self._passed: dict[str, date] = {}
        self._watchers: list[Callable[[str], None]] = []

    def wanted(self, symbol: str, at: int) -> bool:
        """Whether to pass on this band. Ask only about real bands, not withdrawn ones."""
        day = self.calendar.trade_date(at)
        if self._passed.get(symbol) == day:
            return False
        if len(self._passed) >= MAX_SYMBOLS:
            self._passed.clear()
        self._passed[symbol] = day
        return True

    def rearm(self, symbol: str) -> None:
        """Let the symbol's next band through."""
        self._passed.pop(symbol, None)
        for watcher in self._watchers:
            watcher(symbol)

    @contextmanager
    def watched(self, watcher: Callable[[str], None]) -> Iterator[None]:
        """Pass each `rearm` on, to a filter in another process."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)
