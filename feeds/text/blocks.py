"""What every format of table is read into: runs of rows under one header, held as columns of text."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

from feeds.errors import InputError
from feeds.text.table import MAX_TITLE_LINES, clean, key

BLOCK_ROWS = 1024


class Header(NamedTuple):
    names: tuple[str, ...]
    keys: tuple[str, ...]
    section: str = ""  # Where each row says what kind it is: an XML element's name, or a statement's first cell.
    titles: tuple[str, ...] = ()  # The lines above it.
    separator: str = ""

    @classmethod
    def of(cls, cells: Iterable[str], section: str = "", titles: Iterable[str] = (), separator: str = "") -> "Header":
        names = tuple(map(clean, cells))
        return cls(names, tuple(map(key, names)), section, tuple(titles), separator)


class Block(NamedTuple):
    """Cells are as the file has them: pass those you use to `clean`. A header with no rows is an empty block."""

    header: Header
    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @classmethod
    def of(cls, header: Header, rows: Sequence[tuple[int, Sequence[str]]]) -> "Block":
        """From rows with their lines. Each is at least as wide as the header."""
        if not rows:
            return cls(header, (), [()] * len(header.names))
        lines, cells = zip(*rows, strict=True)
        return cls(header, lines, list(zip(*cells, strict=False)))

    def where(self, kept: Sequence[bool]) -> "Block":
        return Block(self.header, list(compress(self.lines, kept)), [list(compress(c, kept)) for c in self.columns])

    def halves(self) -> Iterator["Block"]:
        middle = len(self.lines) // 2
        for part in (slice(middle), slice(middle, None)):
            yield Block(self.header, self.lines[part], [column[part] for column in self.columns])


@dataclass(slots=True)
class Search:
    """Which tables of a file are wanted, and what became of the rest."""

    name: str
    wants: Callable[[Header], bool]
    lacks: Callable[[Header], str]  # Finishes the message "has no header with ...", given the nearest thing to one.
    reject: Callable[[int, str], None]  # Told the line and the cause of each row that cannot be split into cells.
    names: Sequence[str] | None = None  # For a file with no header. Cells beyond these are dropped.
    # A quicker way to split megabytes of lines into columns, given the separator, the width and the columns' names.
    # It must give None if a row has another width, a name or nothing in its first cell, or nothing in its second.
    split: Callable[[str, str, int, Collection[str]], Sequence[Sequence[str]] | None] | None = None
    passed_over: Counter[str] = field(default_factory=Counter)  # Rows, by their section.
    notes: list[str] = field(default_factory=list)
    # The last comments and rows of a cell or two, with their lines. A footer is among them.
    remarks: deque[tuple[int, str]] = field(default_factory=lambda: deque(maxlen=MAX_TITLE_LINES))

    def not_found(self, nearest: Header) -> "NoHeader":
        shown = ", ".join(filter(None, nearest.names))
        seen = f' (it has "{shown[:200]}{"…" * (len(shown) > 200)}")' if shown else ""
        return NoHeader(f"{self.name}{seen} has no header with {self.lacks(nearest)}")


class NoHeader(InputError):
    """The file has no table that is wanted."""
