"""How often one login may connect to a snapshot service."""

import asyncio
from collections.abc import Hashable, Iterable
from weakref import WeakValueDictionary

from feeds.market.times import DAY


class Quota:
    """Counts over any 24 hours, since no service says when its day turns."""

    def __init__(self) -> None:
        self.attempts: list[int] = []
        self.connection = asyncio.Lock()  # The services allow a login one connection at a time.

    def add(self, attempts: Iterable[int], now: int) -> None:
        self.attempts = sorted({at for at in (*self.attempts, *attempts) if abs(now - at) < DAY})

    def next_at(self, limit: int, now: int) -> int:
        """The second half is spread out, so that a server which is down all morning leaves some for the afternoon."""
        recent = [at for at in self.attempts if abs(now - at) < DAY]
        if len(recent) >= limit:
            return recent[-limit] + DAY
        return recent[-1] + DAY // limit if 2 * len(recent) > limit else now


_in_use: WeakValueDictionary[Hashable, Quota] = WeakValueDictionary()


def quota_of(login: Hashable) -> Quota:
    """The one that all running sources with this login share."""
    return _in_use.setdefault((asyncio.get_running_loop(), login), Quota())
