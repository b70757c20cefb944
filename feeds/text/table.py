"""CSV as people save it: any usual separator, titles above the header, empty rows, any spelling of a column's name."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from feeds.errors import InputError

SEPARATORS = ",;\t|"
MAX_TITLE_LINES = 100

SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_PLAIN = re.compile(r"[-+./:\w]*", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\xad"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")


def clean(cell: str) -> str:
    """A cell without its padding, or the `="…"` and `'` that keep a spreadsheet from converting it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE | _DASHES)
    cell = cell.strip()
    if cell.startswith(("=", "'")):
        if cell.startswith('="') and cell.endswith('"'):
            return cell[2:-1].strip()
        if cell.startswith("'"):
            return cell[1:].removesuffix("'").strip()
    return cell


def clean_all(cells: list[str]) -> list[str]:
    return cells if _PLAIN.fullmatch("".join(cells)) else list(map(clean, cells))


def key(name: str) -> str:
    """A column's name in lower case and with letters and digits only: `Halt Date` and `halt_date` are `haltdate`."""
    return "".join(filter(str.isalnum, clean(name).casefold()))


class Table:
    """The rows below a header.

    `is_header` is given the `key` of each cell of a line; with None, the file has no header. `expected` finishes the
    message "has no header with ...".
    """

    def __init__(
        self, lines: Iterable[str], name: str, is_header: Callable[[list[str]], bool] | None, expected: str
    ) -> None:
        self.name = name
        lines = iter(lines)
        head = list(islice(lines, MAX_TITLE_LINES))
        found = _find_header(head, is_header) if is_header else _find_first_row(head)
        if found is None:
            raise InputError(_no_header(name, head, expected))
        self._above, self.separator, cells = found
        self.header = [clean(cell) for cell in cells] if is_header else [""] * len(cells)
        self.keys = [key(cell) for cell in self.header]
        self._header_cells = frozenset(filter(key, cells) if is_header else ())
        self._is_header = is_header
        self._lines = chain(head[self._above :], lines)

    def column(self, *keys: str) -> int | None:
        """The index of the first of these that the header has."""
        for wanted in keys:
            if self.keys.count(wanted) > 1:
                name = self.header[self.keys.index(wanted)]
                raise InputError(f'{self.name}: two columns are named "{name}"; rename or remove one')
            if wanted in self.keys:
                return self.keys.index(wanted)
        return None

    def rows(self, reject: Callable[[int, str], None] | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row's first line and its cells, at least as many as the header has. Pass those you use to `clean`.

        A row whose cells may have shifted goes to `reject` with the cause, or else raises InputError.
        """
        reader = csv.reader(self._lines, delimiter=self.separator, skipinitialspace=True)
        width, header_cells, above = len(self.header), self._header_cells, self._above
        last = above
        try:
            for cells in reader:
                line, last = last + 1, above + reader.line_num
                if last > line:
                    check_quotes(f"{self.name}, line {line}", cells, width, self.separator)
                if len(cells) != width or cells[0] in header_cells or not cells[0].strip():
                    if self._is_filler(line, cells):
                        continue
                    if any(map(clean, cells[width:])):
                        cause = f'{len(cells)} cells in {width} columns; put quotes round any "{self.separator}"'
                        if reject is None:
                            raise InputError(f"{self.name}, line {line}: {cause}")
                        reject(line, cause)
                        continue
                    cells += [""] * (width - len(cells))
                yield line, cells
        except csv.Error as error:
            raise InputError(f"{self.name}, line {last + 1}: {error}; look for a quote that is not closed") from None

    def _is_filler(self, line: int, cells: list[str]) -> bool:
        """An empty row, a comment, or the header: itself, or again where files were joined."""
        if not any(map(clean, cells)) or (cells[0].startswith("#") and len(cells) != len(self.header)):
            return True
        if self._is_header is None or self._header_cells.isdisjoint(cells):
            return False
        keys = [key(cell) for cell in cells]
        if keys != self.keys and self._is_header(keys):
            raise InputError(f"{self.name}, line {line}: a second header with other columns; split the file here")
        return keys == self.keys


def check_quotes(place: str, cells: list[str], width: int, separator: str) -> None:
    """A stray quote makes one cell of the rows that follow it, which would lose them unnoticed."""
    full = width - 1
    for cell in cells:
        first, *others = cell.split("\n")
        if not others or cell.count(separator) < full:
            continue
        if '"' in cell or len(cells) <= full or any(other.count(separator) >= full for other in others):
            raise InputError(f"{place}: the quote before {first[:40]!r} is not closed")


def split_row(lines: list[str], separator: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(head: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str, list[str]] | None:
    hint = SEPARATOR_HINT.fullmatch(head[0]) if head else None
    for index, line in enumerate(head):
        for separator in hint[1] if hint else sorted(SEPARATORS, key=line.count, reverse=True):
            cells = split_row(head[index:], separator)
            if is_header([key(cell) for cell in cells]):
                return index, separator, cells
    return None


def _find_first_row(head: list[str]) -> tuple[int, str, list[str]] | None:
    for index, line in enumerate(head):
        separator = max(reversed(SEPARATORS), key=line.count)
        if separator in line and not line.startswith("#") and not SEPARATOR_HINT.fullmatch(line):
            return index, separator, split_row(head[index:], separator)
    return None


def _no_header(name: str, head: list[str], expected: str) -> str:
    first = next((line.strip() for line in head if line.strip()), None)
    if first is None:
        return f"{name} is empty"
    if first.startswith("<"):
        return f"{name} is a web page or XML, not CSV; save or download it again"
    return f"{name} begins {first[:80]!r}, and has no header with {expected}"
