"""One live session after its login: a replay of up to 24 hours, and then the present.

The replay's notices are held back until it has caught up, so that no halt stays open while its resume is on the way.
The source gives no coverage until then. A break that the replay spans is no loss (rule G3).
"""

from collections.abc import Callable

import databento_dbn as dbn
import msgspec
from msgspec.structs import replace

from feeds.databento.publishers import SIP_DATASET, VENUES
from feeds.databento.records import Symbols, is_dbn, reading, times_of
from feeds.databento.statuses import Standings, Statuses, unknown_action
from feeds.errors import InputError
from feeds.market.calendar import Calendar
from feeds.market.times import DAY, MINUTE
from feeds.notice import Notice
from feeds.source import Link

OVERLAP = MINUTE  # A dataset's channels are not merged in exact order of receipt.
WHOLE_REPLAY = DAY - 30 * MINUTE  # A spin that seems to begin earlier may have been cut by the start of the replay.

_HEAD_BYTES = 8
_LOSSES = (dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING, dbn.ErrorCode.REPLAY_DATA_AGED_OUT)


class _Saved(msgspec.Struct):
    dataset: str
    cursor: int = 0  # When Databento received the newest record whose notices were emitted.
    standings: Standings = msgspec.field(default_factory=dict)


class Session:
    def __init__(self, link: Link, source: str, dataset: str, calendar: Calendar, quote: Callable[[str], str]) -> None:
        self._link, self._dataset, self._calendar, self._quote = link, dataset, calendar, quote
        self._saved = _recall(link, dataset)
        self._statuses = Statuses(source, calendar, self._saved.standings)
        self._symbols = Symbols()
        self._decoder = dbn.DBNDecoder()
        self._head = b""
        self._held: list[Notice] = []
        self._caught_up = False
        self._loss: tuple[int, str] | None = None  # The first that the link has not been told of.
        self._complete = False
        self._spans_break = False
        self._cursor = self._break_at = self._saved.cursor
        self._whole_since = link.now() - WHOLE_REPLAY  # Nothing after this is missing.
        self._unreadable: str | None = None

    def receive(self, chunk: bytes) -> None:
        """Raises InputError or ConnectionError when the session cannot go on."""
        link = self._link
        link.counters.packets += 1
        self._head += chunk[: _HEAD_BYTES - len(self._head)]
        if len(self._head) == _HEAD_BYTES and not is_dbn(self._head):
            raise InputError("Databento's stream is not DBN")
        try:
            with reading("Databento's stream"):
                for record in self._decoder.write_and_decode(chunk):
                    link.counters.messages += 1
                    self._take(record)
        finally:
            if self._caught_up:
                self._commit()
        if self._unreadable and not self._statuses.any_seen:  # Rule G1.
            link.failed(f"no status of {self._dataset} can be read: {self._unreadable}")
        elif self._caught_up:
            link.heard()

    def _take(self, record: object) -> None:
        if isinstance(record, dbn.StatusMsg):
            self._status(record)
        elif isinstance(record, dbn.SymbolMappingMsg):
            self._symbols.add_mapping(record)
        elif isinstance(record, dbn.SystemMsg):
            self._system(record)
        elif isinstance(record, dbn.ErrorMsg):
            self._error(record)
        elif isinstance(record, dbn.Metadata) and record.dataset != self._dataset:
            raise InputError(f"the server sends {self._quote(record.dataset)}, not {self._dataset}")

    def _status(self, record: dbn.StatusMsg) -> None:
        now = self._link.now()
        at, received_at = times_of(record) or (now, now)
        self._spans_break |= received_at <= self._break_at
        self._cursor = max(self._cursor, min(received_at, now))
        if record.publisher_id not in VENUES:
            self._skip(received_at, f"publisher {record.publisher_id} is not known as a US equity exchange")
        elif (symbol := self._symbols.find(record.instrument_id, received_at)) is None:
            self._skip(received_at, f"instrument {record.instrument_id} has no symbol")
        else:
            notices = self._statuses.decode(record, symbol, at, received_at)
            if self._is_news(received_at):
                self._held += (replace(notice, received_at=now) for notice in notices)
                if unknown := unknown_action(record, symbol):
                    self._link.error(unknown)
            else:
                self._link.counters.duplicates += 1

    def _is_news(self, received_at: int) -> bool:
        return self._caught_up or received_at >= self._break_at - OVERLAP

    def _skip(self, received_at: int, why: str) -> None:
        self._unreadable = why
        self._whole_since = max(self._whole_since, received_at)
        if self._is_news(received_at):
            self._link.error(why)
            self._lose(received_at, f"a status could not be read: {why}")

    def _lose(self, since: int, why: str) -> None:
        self._complete, self._loss = False, self._loss or (since, why)

    def _system(self, record: dbn.SystemMsg) -> None:
        if record.code == dbn.SystemCode.REPLAY_COMPLETED and not self._caught_up:
            self._caught_up = True
            self._statuses.end_repeats()
            self._link.joined(continues=self._spans_break)
            if self._break_at and not self._spans_break:
                self._loss = self._break_at, "Databento's replay does not reach back to before the break"
        elif record.code == dbn.SystemCode.SLOW_READER_WARNING and self._caught_up:
            raise ConnectionError("the gateway has fallen behind Databento's stream")
        elif record.code == dbn.SystemCode.HEARTBEAT:
            self._emit()  # The stream is idle. If the end of the replay is never announced, halts must still count.

    def _error(self, record: dbn.ErrorMsg) -> None:
        why = f"Databento's error {int(record.code)}: {self._quote(record.err)}"
        if record.code not in _LOSSES:
            raise ConnectionError(why)
        # What is missing is not known, so all of the next replay counts as news, and only its spin can be trusted.
        self._link.lost(*self._loss or (self._cursor or self._link.now(), why))
        if self._caught_up:
            self._emit()
        self._caught_up = False
        self._save(0, {})
        raise ConnectionError(why)

    def _emit(self) -> None:
        held, self._held = self._held, []
        self._link.emit(held)

    def _commit(self) -> None:
        self._emit()
        if self._loss:
            self._link.lost(*self._loss)
            self._loss = None
        if not self._complete and self._has_whole_spin():
            self._complete = True
            self._link.complete()
        self._save(self._cursor, self._statuses.open_standings())

    def _has_whole_spin(self) -> bool:
        """A halt older than the replay is known only from the venue's start-of-day spin, once that is over."""
        began, calendar = self._statuses.spin_at, self._calendar
        if began is None or began <= self._whole_since or self._dataset == SIP_DATASET:  # Its spins are not documented.
            return False
        is_over = self._link.now() >= calendar.first_session(self._dataset[:4], calendar.trade_date(began))
        # Nasdaq may show an old halt only by leaving its symbol out of the spin.
        return is_over and all(symbol in self._statuses.with_status for symbol in self._symbols.named())

    def _save(self, cursor: int, standings: Standings) -> None:
        saved = _Saved(self._dataset, cursor, standings)
        if saved != self._saved:
            self._saved = saved
            self._link.remember(msgspec.msgpack.encode(saved))


def _recall(link: Link, dataset: str) -> _Saved:
    try:
        saved = msgspec.msgpack.decode(state, type=_Saved) if (state := link.recall()) else None
    except msgspec.DecodeError:
        saved = None
        link.error("the saved place in the stream cannot be read; taking the whole replay")
    if saved is None or saved.dataset != dataset:
        return _Saved(dataset)
    for standings in saved.standings.values():
        for standing in standings.values():
            if standing.received_at > saved.cursor + OVERLAP:  # A stamp far ahead must not hide the records after it.
                standing.received_at, standing.ties = saved.cursor, 0
    return saved
