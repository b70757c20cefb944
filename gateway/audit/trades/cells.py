"""A block's column as one array of bytes, so that a million cells need not become a million strings."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import overload

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Numbers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

_WIDEST = 200  # Every cell takes the room of its column's widest.
_KEY_BYTES = 8


class Cells(Sequence[str]):
    """ASCII text. `rows` has a row of bytes for each cell, filled up with zeros."""

    def __init__(self, rows: Bytes) -> None:
        self.rows = rows
        self.strings: NDArray[np.bytes_] = rows.view(f"S{rows.shape[1]}")[:, 0]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Cells | None":
        if isinstance(cells, Cells):
            return cells
        text = "".join(cells)
        if not text.isascii() or "\0" in text or max(map(len, cells)) > _WIDEST:
            return None
        return cls(np.array(cells, "S").view(np.uint8).reshape(len(cells), -1))

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> "Cells": ...
    def __getitem__(self, index: int | slice) -> "str | Cells":
        return Cells(self.rows[index]) if isinstance(index, slice) else str(self.strings[index], "ascii")

    def __iter__(self) -> Iterator[str]:
        return map(bytes.decode, self.strings.tolist())

    @cached_property
    def distinct(self) -> tuple[list[str], Numbers]:
        """The values, and each cell's place among them."""
        varying = [column for column in self.rows.T if (column != column[0]).any()]
        keys: NDArray[np.generic] = self.strings
        if len(varying) <= _KEY_BYTES:  # Numbers sort many times faster than strings.
            keys = packed = np.zeros(len(self), np.uint64)
            for column in varying:
                packed <<= 8
                packed |= column
        values, places = np.unique(keys, return_inverse=True)
        examples = np.empty(len(values), np.int64)
        examples[places] = np.arange(len(self))
        return list(Cells(self.rows[examples])), places


def split_cells(text: str, separator: str, width: int, names: Collection[str]) -> list[Cells] | None:
    """See `Search.split`. It takes only ASCII with no quotes."""
    if not (text.isascii() and separator.isascii()) or '"' in text or width < 2:
        return None
    data = np.frombuffer(text.encode() + bytes(_WIDEST), np.uint8)
    line_ends = data == ord("\n")
    ends = np.flatnonzero(line_ends | (data == ord(separator)))
    if len(ends) != np.count_nonzero(line_ends) * width or not line_ends[ends[width - 1 :: width]].all():
        return None
    sizes = np.diff(ends, prepend=-1).astype(np.int32).reshape(-1, width).T.copy() - 1
    if sizes.max() > _WIDEST or not sizes[1].all():
        return None
    columns = [_cut(data, ends[index::width], sizes[index]) for index in range(width)]
    first = np.strings.strip(columns[0].strings, b" \t\v\f\x1c\x1d\x1e\x1f")
    suspects = [b"", *(name.encode() for name in names)]
    initials = first.view(np.uint8)[:: first.itemsize]
    alike = first[np.isin(initials, [(suspect or b"\0")[0] for suspect in suspects])]
    return None if np.isin(alike, suspects).any() else columns


def _cut(data: Bytes, ends: Numbers, sizes: NDArray[np.int32]) -> Cells:
    widest = max(int(sizes.max()), 1)
    from_each_byte = sliding_window_view(data, widest).view(f"V{widest}")[:, 0]
    rows = from_each_byte[ends - sizes].view(np.uint8).reshape(-1, widest)
    for place in range(sizes.min(), widest):
        rows[:, place] *= sizes > place
    return Cells(rows)
