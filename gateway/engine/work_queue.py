"""Which symbols are to be worked out again, and in what order."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import islice

# Symbols worked out in one step, after which the feeds and the heartbeat get their turn.
URGENT_BATCH = 128
ROUTINE_BATCH = 32


class WorkQueue:
    """Each symbol waits with its cause: when the notice that asked for it was received, if one did."""

    def __init__(self) -> None:
        # A plain dict finds its first key by walking past all that were removed.
        self._urgent: OrderedDict[str, int | None] = OrderedDict()
        self._routine: OrderedDict[str, int | None] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._urgent or self._routine)

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._urgent or symbol in self._routine

    def add(self, symbol: str, cause: int | None = None, *, urgent: bool = False) -> None:
        (self._urgent if urgent else self._routine).setdefault(symbol, cause)

    def add_all(self, symbols: Iterable[str], cause: int | None = None) -> None:
        for symbol in sorted(symbols):
            self._routine.setdefault(symbol, cause)

    def take_batch(self) -> Iterator[tuple[str, int | None]]:
        """Some urgent symbols, then some routine ones."""
        for symbol in list(islice(self._urgent, URGENT_BATCH)):
            self._routine.pop(symbol, None)
            yield symbol, self._urgent.pop(symbol)
        for symbol in list(islice(self._routine, ROUTINE_BATCH)):
            yield symbol, self._routine.pop(symbol)
