"""Databento's DBN files of the `status` schema. A record speaks for the venue that published it."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import IO

import databento_dbn as dbn
from databento_dbn import StatusAction as Action
from databento_dbn import StatusReason as Why
from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.calendar import Calendar
from feeds.market.symbols import from_cms, from_nasdaq
from feeds.market.times import DAY, LATEST
from feeds.notice import Kind, Notice, Position, Via
from haltstate import Reason

CHUNK_BYTES = 1 << 16
MAX_METADATA_BYTES = 1 << 30

# Each US equity exchange's publisher IDs, over all of Databento's datasets.
_PUBLISHERS = {
    "XNAS": (2, 46, 47, 52, 66, 81),
    "XBOS": (3, 75, 86, 88),
    "XPSX": (4, 76, 87, 89),
    "BATS": (5, 71),
    "BATY": (6, 72),
    "EDGA": (7, 73),
    "EDGX": (8, 74),
    "XNYS": (9, 44, 45, 53, 67, 92),
    "XCIS": (10, 13, 14, 40, 49, 63, 91),
    "XASE": (11, 78),
    "XCHI": (12, 39, 48, 62),
    "MEMX": (15, 77),
    "EPRL": (16, 42, 51, 65),
    "IEXG": (38, 41, 50, 64),
    "ARCX": (43, 79),
    "LTSE": (80,),
}
VENUES = {publisher: venue for venue, publishers in _PUBLISHERS.items() for publisher in publishers}
CBOE = frozenset(("BATS", "BATY", "EDGA", "EDGX"))

REASONS: dict[Why | int, Reason] = {
    Why.REGULATORY: Reason.REGULATORY_CONCERN,
    Why.NON_COMPLIANCE: Reason.NON_COMPLIANCE,
    Why.FILINGS_NOT_CURRENT: Reason.NON_COMPLIANCE,
    Why.SEC_TRADING_SUSPENSION: Reason.SEC_SUSPENSION,
    Why.NEW_ISSUE: Reason.NEW_LISTING,
    Why.NEWS_PENDING: Reason.NEWS_PENDING,
    Why.NEWS_RELEASED: Reason.NEWS_RELEASED,
    Why.NEWS_AND_RESUMPTION_TIMES: Reason.NEWS_RELEASED,
    Why.LULD_PAUSE: Reason.LULD_PAUSE,
    Why.ADDITIONAL_INFORMATION_REQUESTED: Reason.INFORMATION_REQUESTED,
    Why.MERGER_EFFECTIVE: Reason.MERGER,
    Why.ETF: Reason.VALUE_OUTAGE,
    Why.CORPORATE_ACTION: Reason.CORPORATE_ACTION,
    Why.NEW_SECURITY_OFFERING: Reason.NEW_LISTING,
    Why.MARKET_WIDE_HALT_LEVEL1: Reason.MARKET_WIDE_1,
    Why.MARKET_WIDE_HALT_LEVEL2: Reason.MARKET_WIDE_2,
    Why.MARKET_WIDE_HALT_LEVEL3: Reason.MARKET_WIDE_3,
    Why.MARKET_WIDE_HALT_CARRYOVER: Reason.MARKET_WIDE_CARRY_OVER,
    Why.QUOTATION_NOT_AVAILABLE: Reason.OPERATIONS,
}
_ROUTINE = (Why.NONE, Why.SCHEDULED)
_VENUE_ONLY = (Why.OPERATIONAL, Why.ORDER_IMBALANCE)
# With `is_trading` set, these too say that trading goes on.
_SESSION = (Action.PRE_OPEN, Action.NEW_PRICE_INDICATION, Action.PRE_CLOSE, Action.POST_CLOSE)
_EPOCH = date(1970, 1, 1)


def read(
    stream: IO[bytes], *, name: str, source: str, calendar: Calendar, warn: Callable[[str], None]
) -> Iterator[Notice]:
    try:
        yield from _read(stream, name, _Statuses(source, calendar), warn)
    except InputError:
        raise
    except BaseException as error:
        # The library converts a field only when it is read. Some damage makes its Rust panic, which is no `Exception`.
        if isinstance(error, dbn.DBNError | ValueError) or type(error).__name__ == "PanicException":
            raise InputError(f"{name} is damaged: {error}") from None
        raise


def _read(stream: IO[bytes], name: str, statuses: "_Statuses", warn: Callable[[str], None]) -> Iterator[Notice]:
    symbols = _Symbols()
    skipped: Counter[str] = Counter()
    unnamed = "have no symbol in the file's mappings; request the data by symbol"
    for record in _records(stream, name, warn):
        if isinstance(record, dbn.Metadata):
            if record.schema not in (dbn.Schema.STATUS, None):
                raise InputError(f"{name} has the schema {record.schema}; halts are in the schema status")
            symbols.add_metadata(record)
        elif isinstance(record, dbn.SymbolMappingMsg):
            symbols.add(record.instrument_id, date.min, date.max, record.stype_out_symbol)
        elif isinstance(record, dbn.ErrorMsg):
            warn(f"{name} holds an error from Databento: {record.err[:200]!a}")
        elif isinstance(record, dbn.StatusMsg):
            times = [at for at in (record.ts_event, record.ts_recv) if 0 < at < LATEST]
            if (venue := VENUES.get(record.publisher_id)) is None:
                skipped[f"are from publisher {record.publisher_id}, not known as a US equity exchange"] += 1
            elif not times:
                skipped["have no time"] += 1
            elif (symbol := symbols.find(record.instrument_id, times[-1])) is None:
                skipped[unnamed] += 1
            else:
                if _is_unknown(record.action):
                    warn(f"{name}: {symbol}: the action {record.action} is not known")
                yield from statuses.decode(record, venue, symbol, times[0], times[-1])
    if skipped[unnamed] and not statuses.any_seen:
        raise InputError(f"{name}: its records {unnamed}")
    for cause, count in (+skipped).items():
        warn(f"{name}: skipped {count:,} records that {cause}")


def _records(stream: IO[bytes], name: str, warn: Callable[[str], None]) -> Iterator[object]:
    chunk = stream.read(CHUNK_BYTES)
    if not chunk.startswith(b"DBN") or int.from_bytes(chunk[4:8], "little") > MAX_METADATA_BYTES:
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


class _Symbols:
    """An instrument ID names one symbol only within a day."""

    def __init__(self) -> None:
        self._spans: dict[int, list[tuple[date, date, str]]] = {}

    def add_metadata(self, metadata: dbn.Metadata) -> None:
        by_id = str(metadata.stype_in) == "instrument_id"
        for requested, spans in metadata.mappings.items():
            for span in spans:
                instrument, symbol = (requested, span["symbol"]) if by_id else (span["symbol"], requested)
                if instrument.isascii() and instrument.isdigit():
                    self.add(int(instrument), span["start_date"], span["end_date"], symbol)

    def add(self, instrument: int, start: date, end: date, raw: str) -> None:
        try:
            symbol = from_cms(raw) if " " in raw else from_nasdaq(raw)  # Each venue's own spelling.
        except InputError:
            return
        self._spans.setdefault(instrument, []).append((start, end, symbol))

    def find(self, instrument: int, at: int) -> str | None:
        day = _EPOCH + timedelta(at // DAY)
        spans = reversed(self._spans.get(instrument, ()))
        return next((symbol for start, end, symbol in spans if start <= day < end), None)


class _Statuses:
    """Every symbol has a record at each change of session. Only those that change its standing become notices."""

    def __init__(self, source: str, calendar: Calendar) -> None:
        self._source, self._calendar = source, calendar
        self._halted: dict[tuple[str, str], bool] = {}
        self._venue_halted: set[tuple[str, str]] = set()
        self._restricted: set[tuple[str, str]] = set()
        self._sequences: dict[tuple[str, str], int] = {}
        self.any_seen = False

    def decode(self, record: dbn.StatusMsg, venue: str, symbol: str, at: int, received_at: int) -> Iterator[Notice]:
        self.any_seen = True
        key, action, why = (venue, symbol), record.action, record.reason
        # A file opens with the status in force, stamped as received at midnight UTC; a venue's day opens with a spin.
        restated = received_at % DAY == 0 or self._calendar.is_before_trading(venue, at)
        # Databento orders records by receipt. Unlike a count, that gives a record one place in files that overlap.
        sequence = self._sequences[key] = max(self._sequences.get(key, 0) + 1, received_at)
        notice = Notice(
            source=self._source,
            via=Via.DIRECT,
            market=venue,
            kind=Kind.HALT,
            symbol=symbol,
            at=at,
            sent_at=at,
            received_at=received_at,
            restated=restated,
            position=Position(str(record.publisher_id), 0, sequence),
            raw_reason=None if why in _ROUTINE else getattr(why, "name", str(why)),
        )
        if _is_unknown(action):  # Rule G2.
            self._halted[key] = True
            yield replace(notice, doubtful=True, reason=Reason.UNKNOWN, raw_reason=str(action))
        elif _stops(action, why, venue):
            if why in _VENUE_ONLY:
                self._venue_halted.add(key)
                yield replace(notice, kind=Kind.VENUE_HALT, reason=Reason.OPERATIONS)
            else:
                self._halted[key] = True
                yield replace(notice, reason=_reason(action, why))
        elif action == Action.QUOTING:
            if self._halted.get(key) or why in REASONS:  # Otherwise it is the quoting before an open.
                self._halted[key] = True
                yield replace(notice, kind=Kind.QUOTE)
        elif record.is_trading if action in _SESSION else action == Action.TRADING and record.is_trading is not False:
            halted = self._halted.get(key)
            if key in self._venue_halted:
                self._venue_halted.remove(key)
                yield replace(notice, kind=Kind.VENUE_RESUME)
            if halted is not False and not (halted and why in _VENUE_ONLY):
                self._halted[key] = False
                yield replace(notice, kind=Kind.RESUME, restated=restated or (halted is None and why in _ROUTINE))

        on = record.is_short_sell_restricted
        if on or (on is False and key in self._restricted):
            # A restriction lasts into the next day, so each day's word on it is passed on.
            if restated or on != (key in self._restricted):
                yield replace(notice, kind=Kind.SSR, on=on, raw_reason=None)
            (self._restricted.add if on else self._restricted.discard)(key)


def _is_unknown(action: Action | int) -> bool:
    return not isinstance(action, Action)


def _stops(action: Action | int, why: Why | int, venue: str) -> bool:
    if action == Action.SUSPEND:  # Cboe starts every symbol's day as suspended.
        return why != Why.SCHEDULED and not (why == Why.NONE and venue in CBOE)
    if action == Action.NOT_AVAILABLE_FOR_TRADING:  # Closed or halted: only the reason tells.
        return why in REASONS or why in _VENUE_ONLY
    return action in (Action.HALT, Action.PAUSE)


def _reason(action: Action | int, why: Why | int) -> Reason | None:
    if why in _ROUTINE:
        return Reason.LULD_PAUSE if action == Action.PAUSE else None
    return REASONS.get(why, Reason.UNKNOWN)
