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
_WORD_BYTES = 8
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it spreads a word over the highest bits.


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
    def values(self) -> tuple[list[str], Numbers]:
        """The values, and each cell's place among them. They are hashed, not sorted, so a few may be listed again."""
        words = np.zeros((len(self), -(-self.rows.shape[1] // _WORD_BYTES)), np.uint64)
        words.view(np.uint8)[:, : self.rows.shape[1]] = self.rows
        hashes = np.zeros(len(self), np.uint64)
        for word in words.T:
            hashes = ((hashes >> 32) ^ hashes ^ word) * _GOLDEN_RATIO
        bits = len(self).bit_length() + 1
        slots, cells = (hashes >> (64 - bits)).view(np.int64), np.arange(len(self))
        table = np.empty(1 << bits, np.int64)
        table[slots] = cells
        examples = table[slots]
        for word in words.T:
            examples = np.where(word[examples] == word, examples, cells)
        listed = examples == cells
        return list(Cells(self.rows[listed])), (listed.cumsum() - 1)[examples]


def split_cells(text: str, separator: str, width: int, names: Collection[str]) -> list[Cells] | None:
    """See `Search.split`. It takes only ASCII with no quotes."""
    if not (text.isascii() and separator.isascii()) or '"' in text or width < 2:
        return None
    data = np.frombuffer(text.encode() + bytes(_WIDEST), np.uint8)
    is_end = data == ord("\n")
    lines = np.count_nonzero(is_end)
    is_end |= data == ord(separator)
    ends = np.flatnonzero(is_end)
    if len(ends) != lines * width or (data[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    columns = []
    for index in range(width):
        starts = (ends[index - 1 :: width] if index else np.append(-1, ends[width - 1 : -1 : width])) + 1
        sizes = ends[index::width] - starts
        if sizes.max() > _WIDEST or (index == 1 and not sizes.all()):
            return None
        columns.append(_cut(data, starts, sizes))
    first = np.strings.strip(columns[0].strings, b" \t\v\f\x1c\x1d\x1e\x1f")
    suspects = [b"", *(name.encode() for name in names)]
    initials = first.view(np.uint8)[:: first.itemsize]
    alike = first[np.isin(initials, [(suspect or b"\0")[0] for suspect in suspects])]
    return columns if set(suspects).isdisjoint(alike.tolist()) else None


def _cut(data: Bytes, starts: Numbers, sizes: Numbers) -> Cells:
    widest = max(int(sizes.max()), 1)
    from_each_byte = sliding_window_view(data, widest).view(f"V{widest}")[:, 0]
    rows = from_each_byte[starts].view(np.uint8).reshape(-1, widest)
    for place in range(sizes.min(), widest):
        rows[:, place] *= sizes > place
    return Cells(rows)
