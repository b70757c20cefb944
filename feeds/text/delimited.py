"""CSV that may be a statement in sections, with the wanted tables anywhere in it.

A section begins at a header. Some statements put a title above each, and some begin every row with the section's name
and `Header` or `Data`.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from feeds.errors import InputError
from feeds.text.blocks import Block, Header, NoHeader, Search
from feeds.text.table import MAX_TITLE_LINES, SEPARATOR_HINT, SEPARATORS, check_quotes, clean, key, split_row

_MAX_HEADER_LINES = 10  # A column's name may have line breaks.
_RUNS_AT_ONCE = 64  # For `Search.split`.
_DATA = re.compile(r"\d{1,4}[-.:/]\d|\d{5}")
_NUMBER = re.compile(r"""[-+$@("'=\s]*\d|.*\d:\d\d""")

_Row = tuple[int, list[str]]


def read_delimited(texts: Iterable[str], search: Search) -> Iterator[Block]:
    """`texts` are runs of whole lines."""
    return _Reader(texts, search).blocks()


class _Reader:
    def __init__(self, texts: Iterable[str], search: Search) -> None:
        self._texts = (text if text.endswith("\n") else text + "\n" for text in texts if text)
        self._search = search
        self._unread: deque[str] = deque()  # Lines.
        self._ahead: deque[str] = deque()  # The runs that follow them.
        self._line = 0  # The last that was read.
        self._titles: list[_Row] = []  # Rows of one cell, until the next row shows whether they head a section.
        self._rows: list[_Row] = []
        self._separator, header = self._find_header()
        self._above = header.titles
        self._enter(header, "")

    def blocks(self) -> Iterator[Block]:
        yield Block.of(self._header, [])
        self._ahead.extend(filter(None, ["".join(self._unread)]))
        self._unread.clear()
        while True:
            self._ahead.extend(islice(self._texts, _RUNS_AT_ONCE if self._search.split else 1))
            if not self._ahead:
                break
            if columns := self._split_ahead():
                self._ahead.clear()
                yield self._block(columns)
            while self._ahead:
                if columns := self._regular_columns(text := self._ahead.popleft()):
                    yield self._block(columns)
                else:
                    self._unread.extend(io.StringIO(text))
                    yield from self._row_by_row()
        self._take_titles_as_rows()
        yield from self._flush()

    def _find_header(self) -> tuple[str, Header]:
        search, unread = self._search, self._unread
        titles: list[str] = []
        separators, nearest = SEPARATORS, Header.of(())
        while True:
            while len(unread) < _MAX_HEADER_LINES and (text := next(self._texts, None)):
                unread.extend(io.StringIO(text))
            if not unread:
                raise search.not_found(nearest) if titles else NoHeader(f"{search.name} is empty")
            line = unread[0]
            if hint := SEPARATOR_HINT.fullmatch(line):
                separators = hint[1]
            elif search.names is not None:
                separator = max(reversed(separators), key=line.count)
                if separator in line and not line.startswith("#"):
                    return separator, Header.of(search.names, titles=titles)
            elif self._line < MAX_TITLE_LINES or not _DATA.search(line):
                lines = [unread[index] for index in range(min(len(unread), _MAX_HEADER_LINES))]
                for separator in sorted(separators, key=line.count, reverse=True):
                    cells = split_row(lines, separator)
                    header = _header_of(cells, titles, separator)
                    if any(map(_DATA.match, header.names)):
                        continue  # A row's words, such as STOCK and DAY, may be names of columns too.
                    if search.wants(header):
                        if "header" in header.keys and not header.section:
                            place = f"{search.name}, line {self._line + 1}"
                            raise InputError(f"{place}: the statement's columns have been moved; export it again")
                        if len(titles) > _MAX_HEADER_LINES or header.section:
                            search.notes.append(f"The rows begin below line {self._line + 1}.")
                        for _ in range(min(len(unread), 1 + "".join(cells).count("\n"))):
                            self._next_line()
                        return separator, header
                    nearest = max(nearest, header, key=lambda each: sum(map(bool, each.keys)))
            if self._next_line().strip() and len(titles) < MAX_TITLE_LINES:
                titles.append(line.strip())

    def _next_line(self) -> str:
        """Empty at the end of the file."""
        if not self._unread:
            self._unread.extend(io.StringIO(self._ahead.popleft() if self._ahead else next(self._texts, "")))
        self._line += bool(self._unread)
        return self._unread.popleft() if self._unread else ""

    def _enter(self, header: Header, title: str) -> None:
        self._header, self._title = header, header.section or title
        self._wanted = self._search.names is not None or self._search.wants(header)
        self._names = frozenset(name for name in header.names if key(name) and self._search.names is None)
        self._tag_at = header.keys.index("header") if header.section else None

    def _block(self, columns: Sequence[Sequence[str]]) -> Block:
        first, self._line = self._line + 1, self._line + len(columns[0])
        return Block(self._header, range(first, self._line + 1), columns)

    def _in_plain_table(self) -> bool:
        return self._wanted and not self._titles and self._tag_at is None

    def _split_ahead(self) -> Sequence[Sequence[str]] | None:
        if self._search.split is None or not self._in_plain_table():
            return None
        return self._search.split("".join(self._ahead), self._separator, len(self._header.names), self._names)

    def _regular_columns(self, text: str) -> Sequence[Sequence[str]] | None:
        """The columns of lines that are all plain rows of the table in force, split without a loop in Python."""
        if not self._in_plain_table():
            return None
        separator, width, count = self._separator, len(self._header.names), text.count("\n")
        columns: Sequence[Sequence[str]]
        if '"' in text:
            try:
                rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                return None
            if len(rows) != count or set(map(len, rows)) != {width}:
                return None
            columns = list(zip(*rows, strict=True))
        else:
            cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
            if len(cells) != count * (width + 1) + 1 or cells[width :: width + 1].count("\n") != count:
                return None
            columns = [cells[index : -1 : width + 1] for index in range(width)]
        # A spreadsheet pads titles and empty rows to the full width, so the second column shows both.
        second = columns[min(1, width - 1)]
        first = list(map(str.strip, columns[0]))
        return columns if all(first) and all(second) and self._names.isdisjoint(first) else None

    def _row_by_row(self) -> Iterator[Block]:
        search = self._search
        reader = csv.reader(iter(self._next_line, ""), delimiter=self._separator, skipinitialspace=True)
        while self._unread:
            line = self._line + 1
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(f"{search.name}, line {line}: {error}; look for a quote that is not closed") from None
            if self._line > line:
                check_quotes(f"{search.name}, line {line}", cells, len(self._header.names), self._separator)
            filled = sum(map(bool, map(str.strip, cells)))
            if filled < 2 and not any(map(clean, cells)):
                continue
            if filled <= 2:
                search.remarks.append((line, self._separator.join(cells)))
            is_comment = cells[0].startswith("#") and len(cells) != len(self._header.names)
            if is_comment and not any(_DATA.match(clean(cell)) for cell in cells[1:]):  # An ID may begin with # too.
                continue
            if filled == 1:
                self._titles.append((line, cells))
            elif header := self._new_header(cells, filled):
                yield from self._flush()
                title = clean("".join(self._titles[-1][1])) if self._titles else f"the section on line {line}"
                self._titles.clear()
                self._enter(header, title)
                if self._wanted:
                    yield Block.of(header, [])
            else:
                self._take_titles_as_rows()
                self._take(line, cells)
        yield from self._flush()

    def _new_header(self, cells: list[str], filled: int) -> Header | None:
        shared = len(self._names.intersection(map(str.strip, cells)))
        is_tagged = bool(_section_of(cells))
        if self._search.names is not None or not (shared or is_tagged or self._titles or not self._wanted):
            return None
        if not is_tagged and shared < filled and any(map(_NUMBER.match, cells)):
            return None
        header = _header_of(cells, (*self._above, *("".join(title) for _, title in self._titles)), self._separator)
        if is_tagged or self._search.wants(header):
            return header
        return header if self._tag_at is None and filled > 2 and (self._titles or shared > 1) else None

    def _take_titles_as_rows(self) -> None:
        for line, cells in self._titles:
            self._take(line, cells)
        self._titles.clear()

    def _take(self, line: int, cells: list[str]) -> None:
        width, wanted, title = len(self._header.names), self._wanted, self._title
        cells += [""] * (width - len(cells))
        if self._tag_at is not None:
            if key(cells[self._tag_at]) != "data":
                return  # A total, a note, or the mark of a section's start or end.
            title = clean(cells[1 - self._tag_at])
            wanted = wanted and key(title) == key(self._header.section)
        if not wanted:
            self._search.passed_over[title[:60]] += 1
        elif len(cells) > width and any(map(clean, cells[width:])) and not any(self._search.names or ()):
            self._search.reject(
                line, f'{len(cells)} cells in {width} columns; put quotes round any "{self._separator}"'
            )
        else:
            self._rows.append((line, cells))

    def _flush(self) -> Iterator[Block]:
        if self._rows:
            yield Block.of(self._header, self._rows)
            self._rows = []


def _section_of(cells: list[str]) -> str:
    """The name beside the word `Header`, in a row such as `Trades,Header,…` or `HEADER,TRNT,…`."""
    tags = [cell.strip().lower() for cell in cells[:2]]
    return clean(cells[1 - tags.index("header")]) if len(cells) > 2 and "header" in tags else ""


def _header_of(cells: list[str], titles: Iterable[str], separator: str) -> Header:
    return Header.of(cells, _section_of(cells), titles, separator)
