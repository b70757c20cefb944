"""When the registry is compacted: every symbol once an hour, and a crowded one at once."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from feeds.market.times import DAY, HOUR
from feeds.notice import Notice
from gateway.registry import Registry

HELD_FOR = DAY  # For how long every notice is held, in case a late one must be weighed against it.
PASS_EVERY = HOUR
BATCH = 8  # Symbols compacted in one step, which a new halt may have to wait for.
CROWDED = 96  # A symbol with more notices than this drops its older halts early, or each would cost more.


class Compactor:
    def __init__(self, registry: Registry, retire: Callable[[Iterable[Notice]], None]) -> None:
        self.due_at = 0
        self._registry = registry
        self._retire = retire
        self._pass: Iterator[list[Notice]] | None = None
        self._allowance: dict[str, int] = {}  # For a symbol that still needed many notices the last time.

    def compact_if_crowded(self, symbol: str, now: int) -> None:
        registry = self._registry
        if registry.count(symbol) > CROWDED + self._allowance.get(symbol, 0):
            self._retire(registry.compact(symbol, now, CROWDED // 4))
            self._allowance[symbol] = max(registry.count(symbol) - CROWDED // 2, 0)

    def step(self, now: int) -> bool:
        """Go on with the pass over all symbols. Returns whether it has ended."""
        self._pass = self._pass or self._registry.compact_all(now, now - HELD_FOR)
        batches = list(islice(self._pass, BATCH))
        self._retire([notice for batch in batches for notice in batch])
        if len(batches) < BATCH:
            self._pass, self.due_at = None, now + PASS_EVERY
        return self._pass is None
