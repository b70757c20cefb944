"""Databento's DBN files of the `status` schema."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import IO

import databento_dbn as dbn

from feeds.databento.publishers import VENUES
from feeds.databento.records import Symbols, is_dbn, reading, times_of
from feeds.databento.statuses import Statuses, unknown_action
from feeds.errors import InputError
from feeds.market.calendar import Calendar
from feeds.notice import Notice

CHUNK_BYTES = 1 << 16


def read(
    stream: IO[bytes], *, name: str, source: str, calendar: Calendar, warn: Callable[[str], None]
) -> Iterator[Notice]:
    with reading(name):
        yield from _read(stream, name, Statuses(source, calendar), warn)


def _read(stream: IO[bytes], name: str, statuses: Statuses, warn: Callable[[str], None]) -> Iterator[Notice]:
    symbols = Symbols()
    skipped: Counter[str] = Counter()
    unnamed = "have no symbol in the file's mappings; request the data by symbol"
    for record in _records(stream, name, warn):
        if isinstance(record, dbn.Metadata):
            if record.schema not in (dbn.Schema.STATUS, None):
                raise InputError(f"{name} has the schema {record.schema}; halts are in the schema status")
            symbols.add_metadata(record)
        elif isinstance(record, dbn.SymbolMappingMsg):
            symbols.add_mapping(record)
        elif isinstance(record, dbn.ErrorMsg):
            warn(f"{name} holds an error from Databento: {record.err[:200]!a}")
        elif isinstance(record, dbn.StatusMsg):
            if record.publisher_id not in VENUES:
                skipped[f"are from publisher {record.publisher_id}, not known as a US equity exchange"] += 1
            elif not (times := times_of(record)):
                skipped["have no time"] += 1
            elif (symbol := symbols.find(record.instrument_id, times[-1])) is None:
                skipped[unnamed] += 1
            else:
                if unknown := unknown_action(record, symbol):
                    warn(f"{name}: {unknown}")
                yield from statuses.decode(record, symbol, *times)
    if skipped[unnamed] and not statuses.any_seen:
        raise InputError(f"{name}: its records {unnamed}")
    for cause, count in (+skipped).items():
        warn(f"{name}: skipped {count:,} records that {cause}")


def _records(stream: IO[bytes], name: str, warn: Callable[[str], None]) -> Iterator[object]:
    chunk = stream.read(CHUNK_BYTES)
    if not is_dbn(chunk):
        raise InputError(f"{name} is not a DBN file")
    decoder, started = dbn.DBNDecoder(), False
    while chunk:
        records = decoder.write_and_decode(chunk)
        started = started or bool(records)
        yield from records
        chunk = stream.read(CHUNK_BYTES)
    if not started:
        raise InputError(f"{name} is cut short before its first record; download it again")
    if decoder.buffer():
        warn(f"{name}: the last record is cut short")
