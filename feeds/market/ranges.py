"""The alphabetical share of symbols that one channel carries."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple, Self

_RANGE = re.compile(r"([A-Z]{1,11}) *- *([A-Z]{1,11})")
_START, _END = "A", "["  # "[" is the character after "Z".


class SymbolRange(NamedTuple):
    """From `first` up to, and not including, `stop`."""

    first: str = _START
    stop: str = _END

    @classmethod
    def parse(cls, text: str) -> Self:
        """`A-CD` runs from A through every symbol that begins with CD, so `CE` comes next."""
        match = _RANGE.fullmatch(text.upper())
        if match is None:
            raise ValueError(f'symbols "{text}" must be a first and a last prefix, like "A-CD"')
        first, last = match[1], match[2].rstrip("Z")
        stop = last[:-1] + chr(ord(last[-1]) + 1) if last else _END
        if first >= stop:
            raise ValueError(f'symbols "{text}" is empty; put the earlier prefix first')
        return cls(first, stop)

    def __str__(self) -> str:
        """As the config has it."""
        if self.stop.endswith("A"):  # No prefix comes just before CA, so say where it stops.
            return f"{self.first} up to {self.stop}"
        last = self.stop[:-1] + chr(ord(self.stop[-1]) - 1)
        return f"{self.first}-{last.ljust(len(self.first), 'Z') if last < self.first else last}"

    def includes(self, other: "SymbolRange") -> bool:
        return self.first <= other.first and other.stop <= self.stop


def cut_alphabet(ranges: Iterable[SymbolRange]) -> list[SymbolRange]:
    """The alphabet in order, cut wherever one of the ranges begins or ends."""
    edges = {_START, _END, *(edge for each in ranges for edge in each)}
    return [SymbolRange(*pair) for pair in pairwise(sorted(edges))]


def merged(ranges: Iterable[SymbolRange]) -> list[SymbolRange]:
    """The same symbols in the fewest ranges, in order."""
    found: list[SymbolRange] = []
    for first, stop in sorted(ranges):
        if found and first <= found[-1].stop:
            found[-1] = SymbolRange(found[-1].first, max(stop, found[-1].stop))
        else:
            found.append(SymbolRange(first, stop))
    return found


def first_missing(ranges: Iterable[SymbolRange]) -> str | None:
    """The first symbol that lies in none of the ranges, or None if they span the alphabet."""
    reached = _START
    for first, stop in sorted(ranges):
        if first > reached:
            break
        reached = max(reached, stop)
    return None if reached == _END else reached
