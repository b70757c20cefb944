"""The text columns of a whole file."""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from feeds.text.memo import Memo
from feeds.text.table import clean, clean_all
from gateway.audit.trades.cells import Cells, Numbers

_BETWEEN_CELLS = "\0"


def looked_up(memo: Memo[Any, int], cells: Sequence[Hashable]) -> Numbers:
    if isinstance(cells, Cells):
        values, places = cells.values
        return looked_up(memo, values)[places]
    return np.fromiter(map(memo.__getitem__, cells), np.int64, len(cells))


def picked(column: "array[int]", numbers: Sequence[int]) -> list[int]:
    """Scattered rows of a long column. Fetching them one by one would wait for memory at each."""
    values: list[int] = np.take(column, np.asarray(numbers, np.int64)).tolist()
    return values


class Coded:
    """A column with few distinct values. Row `n` has `names[codes[n]]`."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.codes = array("i")
        self._codes: dict[str, int] = {}

    def __getitem__(self, n: int) -> str:
        return self.names[self.codes[n]]

    def __iter__(self) -> Iterator[str]:
        return map(self.names.__getitem__, self.codes)

    def of(self, numbers: Sequence[int]) -> Iterator[str]:
        return map(self.names.__getitem__, picked(self.codes, numbers))

    def coder(self, read: Callable[[Any], str]) -> Memo[Any, int]:
        """Gives the code of what `read` makes of a cell."""
        return Memo(lambda cell: self._code(read(cell)), size=1 << 19)

    def extend(self, codes: Numbers) -> None:
        self.codes.frombytes(codes.astype(np.intc).tobytes())

    def used(self) -> list[str]:
        """A name may have been read from a row that was then rejected."""
        return [self.names[code] for code in np.flatnonzero(np.bincount(self.codes)).tolist()]

    def _code(self, name: str) -> int:
        if name not in self._codes:
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes[name]


class Packed:
    """Columns of which few rows are ever asked for. Each block's column is one array, or else one string."""

    def __init__(self) -> None:
        self._starts = [0]
        self._blocks: list[list[Cells | str | None]] = []

    def extend(self, rows: int, columns: Sequence[Sequence[str] | None]) -> None:
        """None is a column that these rows lack."""
        self._starts.append(self._starts[-1] + rows)
        self._blocks.append([c if c is None or isinstance(c, Cells) else _BETWEEN_CELLS.join(c) for c in columns])

    def rows(self, numbers: Sequence[int]) -> Iterator[tuple[str | None, ...]]:
        """`numbers` must be sorted. An empty cell is None."""
        for (start, end), columns in zip(pairwise(self._starts), self._blocks, strict=True):
            if wanted := [n - start for n in numbers[bisect_left(numbers, start) : bisect_left(numbers, end)]]:
                yield from zip(*(_chosen(column, wanted) for column in columns), strict=True)


def _chosen(column: Cells | str | None, wanted: list[int]) -> list[str | None]:
    if column is None:
        return [None] * len(wanted)
    if isinstance(column, Cells):
        return [cell or None for cell in clean_all(list(Cells(column.rows[wanted])))]
    cells = column.split(_BETWEEN_CELLS)
    return [clean(cells[at]) or None for at in wanted]
