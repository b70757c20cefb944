"""Results on stdout, as a table, JSON Lines or CSV; everything else on stderr. Text from a feed stays text."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import StrEnum, auto
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from feeds.market.times import SECOND, new_york_datetime
from haltstate import Timestamp, encode

T = TypeVar("T")
Columns = Mapping[str, Callable[[Any], object]]

_BLOCK_ROWS = 500  # JSON and CSV are written this many rows at a time.
_TABLE_ROWS = 10_000  # A table's widths are measured over this many.
_MAX_FITTED_ROWS = 300  # Fitting a table to the terminal takes about a millisecond a row.
_GAP = 2

# Also after a semicolon, where a spreadsheet in much of Europe starts a new cell.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])')
_C1_CONTROL = re.compile(rb"\xc2([\x80-\x9f])")  # JSON need not escape these, and terminals obey them.


class Format(StrEnum):
    TABLE = auto()
    JSON = auto()
    CSV = auto()


class Layout(NamedTuple):
    """How one kind of row is shown. A table is for reading, so it may say less than CSV and JSON do."""

    table: Columns
    csv: Columns
    json: Callable[[Any], bytes] = encode


def fields(*paths: str) -> Columns:
    """Columns for dotted attribute paths: `halt.reason` is named `halt_reason`, and is empty where there is no halt."""

    def getter(names: list[str]) -> Callable[[Any], object]:
        def get(value: Any) -> object:
            for name in names:
                value = None if value is None else getattr(value, name)
            return value

        return get

    return {path.replace(".", "_"): getter(path.split(".")) for path in paths}


def write(rows: Iterable[Any], format: Format, layout: Layout, *, empty: str | None = None) -> None:
    """Stream the rows to stdout. `empty` is said in place of a table that has none."""
    if format is Format.JSON:
        _send(_json(block, layout) for block in _blocks(rows))
    elif format is Format.CSV:
        _send(_csv(rows, layout.csv))
    else:
        cells = ([_table_cell(get(row)) for get in layout.table.values()] for row in rows)
        _table([name.upper() for name in layout.table], _blocks(cells, _TABLE_ROWS), empty)


def show(text: str) -> None:
    """A line of the result that is no row."""
    _send([printable(text).encode() + b"\n"])


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")


def printable(text: str) -> str:
    """The text with escapes, line breaks and direction marks spelled out, so that it cannot redraw a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def clock(at: int | None) -> str:
    """New York time, with the decimals that it has."""
    if at is None:
        return ""
    decimals = f".{at % SECOND:09d}".removesuffix("000").removesuffix("000").removesuffix(".000")
    return new_york_datetime(at).isoformat(" ")[:19] + decimals


def _blocks(rows: Iterable[T], size: int = _BLOCK_ROWS) -> Iterator[list[T]]:
    rows = iter(rows)
    while block := list(islice(rows, size)):
        yield block


def _send(blocks: Iterable[bytes]) -> None:
    try:
        for block in blocks:
            sys.stdout.buffer.write(block)
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        # The reader has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _json(rows: list[Any], layout: Layout) -> bytes:
    lines = b"\n".join([*map(layout.json, rows), b""])
    return lines if lines.isascii() else _C1_CONTROL.sub(lambda match: b"\\u%04x" % match[1][0], lines)


def _csv(rows: Iterable[Any], columns: Columns) -> Iterator[bytes]:
    getters = list(columns.values())
    for block in _blocks(chain([list(columns)], ([_csv_cell(get(row)) for get in getters] for row in rows))):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(block)
        yield text.getvalue().encode()


def _csv_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    text = " ".join(value) if isinstance(value, tuple | list) else str(value)
    return text if text.isidentifier() and text.isascii() else _FORMULA.sub("'", printable(text))


def _table_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Timestamp):
        return clock(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return printable(", ".join(value) if isinstance(value, tuple | list) else str(value))


def _table(header: list[str], blocks: Iterator[list[list[str]]], empty: str | None) -> None:
    first = next(blocks, None)
    if first is None:
        if empty:
            say(empty)
        return
    if len(first) < _TABLE_ROWS:
        used = [index for index in range(len(header)) if any(row[index] for row in first)]
        header, *first = ([row[index] for index in used] for row in (header, *first))
    if not (sys.stdout.isatty() and len(first) <= _MAX_FITTED_ROWS and _fit_to_terminal(header, first)):
        _send(_aligned(chain([[header, *first]], blocks), len(header)))


def _aligned(blocks: Iterable[list[list[str]]], count: int) -> Iterator[bytes]:
    widths = [0] * count
    for block in blocks:
        widths = [max(width, *map(len, cells)) for width, cells in zip(widths, zip(*block, strict=True), strict=True)]
        line = (" " * _GAP).join(f"{{:{width}}}" for width in widths).format
        yield "".join(line(*row).rstrip() + "\n" for row in block).encode()


def _fit_to_terminal(header: Sequence[str], rows: list[list[str]]) -> bool:
    """Wrap cells between words. False if the terminal is too narrow even so: nothing is ever cut."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    console = Console(highlight=False)
    columns = list(zip(header, *rows, strict=True))
    widths = [max(map(len, cells)) for cells in columns]
    least = [max(len(word) for cell in cells for word in cell.split()) for cells in columns]
    room = console.width - _GAP * (len(header) - 1)
    if sum(least) > room:
        return False
    while sum(widths) > room:
        widths[max(range(len(widths)), key=lambda index: (widths[index] > least[index], widths[index]))] -= 1
    headings = (Column(name, width=width, overflow="fold") for name, width in zip(header, widths, strict=True))
    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(table)
    return True
