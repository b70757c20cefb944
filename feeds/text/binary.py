"""Workbooks and Parquet files as tables of text."""

import csv
import io
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import IO, Any

from feeds.errors import InputError
from feeds.text.blocks import BLOCK_ROWS, Block, Header, NoHeader, Search
from feeds.text.delimited import read_delimited

_HALF_A_MILLISECOND = timedelta(microseconds=500)


def read_workbook(file: IO[bytes], search: Search) -> Iterator[Block]:
    """Each sheet is read as a statement of its own, so a line is a row's number in its sheet."""
    from python_calamine import CalamineError, CalamineWorkbook

    read, refusals = [], []
    try:
        workbook = CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            try:
                yield from read_delimited(_as_csv(rows), search)
                read.append(name)
            except NoHeader as refusal:
                refusals.append((len(rows), refusal))
                search.passed_over[f"the sheet {name}"] += len(rows)
    except CalamineError as error:
        raise InputError(f"{search.name} cannot be read as a workbook ({error}); unpack it or save it as CSV") from None
    if not read:
        raise max(refusals, key=lambda each: each[0])[1] if refusals else NoHeader(f"{search.name} is empty")
    if len(read) > 1:
        search.notes.append(f"The sheets {', '.join(read)} were read, and each counts its lines from 1.")


def _as_csv(rows: list[list[Any]]) -> Iterator[str]:
    for start in range(0, len(rows), BLOCK_ROWS):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(map(_sheet_cell, row) for row in rows[start : start + BLOCK_ROWS])
        yield text.getvalue()


def _sheet_cell(value: object) -> str:
    if isinstance(value, timedelta) and timedelta(0) <= value < timedelta(1):
        value = (datetime.min + value).time()  # noqa: DTZ901
    if isinstance(value, datetime):
        # A sheet keeps a time as a fraction of a day, which is good to the millisecond.
        return (value + _HALF_A_MILLISECOND).isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(value, time):
        return value.isoformat("milliseconds").removesuffix(".000")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).replace("\0", "").splitlines())


def read_parquet(file: IO[bytes], search: Search) -> Iterator[Block]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{search.name} is Parquet; to read it, pip install 'halt-gateway[parquet]'") from None

    def texts(column: Any) -> list[str]:
        if pyarrow.types.is_timestamp(column.type) and column.type.tz:
            column = column.cast(pyarrow.timestamp(column.type.unit, "UTC"))
        if pyarrow.types.is_nested(column.type):
            return [",".join(map(str, cell or ())) for cell in column.to_pylist()]
        if pyarrow.types.is_floating(column.type):  # Arrow would write a Unix time with an exponent.
            return [
                "" if cell is None else f"{cell:.0f}" if cell % 1 == 0 else str(cell) for cell in column.to_pylist()
            ]
        try:
            return list(column.cast(pyarrow.string()).fill_null("").to_pylist())
        except pyarrow.ArrowException:
            return ["" if cell is None else str(cell) for cell in column.to_pylist()]

    try:
        table = parquet.ParquetFile(file)
        header, line = Header.of(table.schema_arrow.names), 1
        if not search.wants(header):
            raise search.not_found(header)
        search.notes.append("In Parquet, a line number is the number of the row.")
        yield Block.of(header, [])
        for batch in table.iter_batches(4 * BLOCK_ROWS):
            yield Block(header, range(line, line + batch.num_rows), list(map(texts, batch.columns)))
            line += batch.num_rows
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{search.name} cannot be read as Parquet ({error}); export it again") from None
