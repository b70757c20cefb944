"""A cache for functions of a table's cells."""

from collections.abc import Callable
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Memo(dict[K, V]):
    """Over a million cells, `map(memo.__getitem__, cells)` is much faster than calls to `functools.cache`."""

    def __init__(self, function: Callable[[K], V], size: int = 200_000) -> None:
        self._function, self._size = function, size

    def __missing__(self, cell: K) -> V:
        if len(self) >= self._size:
            self.clear()
        result = self[cell] = self._function(cell)
        return result
