"""What DBN files and the live stream share: damage, symbols and times."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta

import databento_dbn as dbn

from feeds.errors import InputError
from feeds.market.symbols import from_cms, from_cqs, from_nasdaq
from feeds.market.times import DAY, LATEST

MAX_METADATA_BYTES = 1 << 30

_EPOCH = date(1970, 1, 1)


def is_dbn(head: bytes) -> bool:
    return head.startswith(b"DBN") and int.from_bytes(head[4:8], "little") <= MAX_METADATA_BYTES


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # The library converts a field only when it is read. Some damage makes its Rust panic, which is no `Exception`.
        if isinstance(error, dbn.DBNError | ValueError) or type(error).__name__ == "PanicException":
            raise InputError(f"{name} is damaged: {error}") from None
        raise


def times_of(record: dbn.StatusMsg) -> tuple[int, int] | None:
    """The venue's time and Databento's. Either stands in for the other."""
    times = [at for at in (record.ts_event, record.ts_recv) if 0 < at < LATEST]
    return (times[0], times[-1]) if times else None


class Symbols:
    """An instrument ID names one symbol only within a day."""

    def __init__(self) -> None:
        self._spans: dict[int, list[tuple[date, date, str | None]]] = {}

    def add_metadata(self, metadata: dbn.Metadata) -> None:
        by_id = str(metadata.stype_in) == "instrument_id"
        for requested, spans in metadata.mappings.items():
            for span in spans:
                instrument, raw = (requested, span["symbol"]) if by_id else (span["symbol"], requested)
                if instrument.isascii() and instrument.isdigit():
                    entry = span["start_date"], span["end_date"], _symbol(raw)
                    self._spans.setdefault(int(instrument), []).append(entry)

    def add_mapping(self, mapping: dbn.SymbolMappingMsg) -> None:
        """It holds until the next. Even one that cannot be read takes the ID from its last symbol."""
        self._spans[mapping.instrument_id] = [(date.min, date.max, _symbol(mapping.stype_out_symbol))]

    def named(self) -> Iterator[str]:
        return (symbol for spans in self._spans.values() for _, _, symbol in spans if symbol)

    def find(self, instrument: int, at: int) -> str | None:
        day = _EPOCH + timedelta(at // DAY)
        spans = reversed(self._spans.get(instrument, ()))
        return next((symbol for start, end, symbol in spans if start <= day < end), None)


def _symbol(raw: str) -> str | None:
    """Each feed has its own spelling."""
    try:
        return from_cms(raw) if " " in raw else from_nasdaq(raw) if raw.isupper() and "/" not in raw else from_cqs(raw)
    except InputError:
        return None
