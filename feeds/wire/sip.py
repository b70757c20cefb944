"""What the two SIPs have in common: the start and end of the day, test traffic, and bands.

H2: between an End of Day and the eve of the next trading day, all is test traffic. Where that End of Day was not heard,
only the calendar says so, and it may be wrong. Then spins are not believed, and the registry weighs the rest.
"""

from datetime import date
from typing import Any

from feeds.market.bands import BandFilter
from feeds.market.times import LATEST
from feeds.notice import RESUMES, Kind, Via
from feeds.wire.decoder import Decoder

# The letters that the plans agree on. Each has its own for Nasdaq and for the SIP itself.
MARKETS = {
    b"A": "XASE",
    b"B": "XBOS",
    b"C": "XCIS",
    b"D": "FINR",
    b"F": "TXSE",
    b"G": "24EQ",
    b"H": "EPRL",
    b"I": "XISX",
    b"J": "EDGA",
    b"K": "EDGX",
    b"L": "LTSE",
    b"M": "XCHI",
    b"N": "XNYS",
    b"P": "ARCX",
    b"U": "MEMX",
    b"V": "IEXG",
    b"W": "CBSX",
    b"X": "XPSX",
    b"Y": "BATY",
    b"Z": "BATS",
}


class SipDecoder(Decoder):
    via = Via.SIP

    def __init__(
        self, source: str, market: str | None = None, *, bands: BandFilter | None = None, day: date | None = None
    ) -> None:
        super().__init__(source, market, bands=bands, day=day)
        self._closed = (0, 0)  # What is sent between these times is test traffic.
        self._day_began = 0

    def save(self) -> Any:
        return {"closed": self._closed, "day_began": self._day_began}

    def restore(self, state: Any) -> None:
        start, _ = state["closed"]  # Its end is worked out again, since the calendar may have changed.
        self._closed = self.calendar.sip_test_window(int(start)) if start else (0, 0)
        self._day_began = int(state["day_began"])

    def _time(self, *candidates: int) -> int:
        """The first of these that is possible, or the receive time."""
        return next((at for at in candidates if 0 < at < LATEST), self.received_at)

    def _is_test_traffic(self, sent_at: int) -> bool:
        return self._closed[0] < sent_at < self._closed[1]

    def _may_be_test_traffic(self, sent_at: int) -> bool:
        return self._is_test_traffic(sent_at) or self.calendar.closed_since(sent_at) is not None

    def emit(self, kind: Kind, symbol: str | None, at: int, *, sent_at: int | None = None, **fields: Any) -> None:
        restated = fields.get("restated") or self.restating
        if (kind is Kind.DELISTED or (restated and kind in RESUMES)) and self._may_be_test_traffic(
            self._time(sent_at or at)
        ):
            self._drop_test_message()
        else:
            super().emit(kind, symbol, at, sent_at=sent_at, **fields)

    def _drop_test_message(self) -> None:
        self.test_messages += 1
        self.damaged |= self.restating  # What a snapshot then lacks says nothing of the real market.

    def end_day(self, at: int) -> None:
        super().end_day(at)
        start, end = self.calendar.sip_test_window(at)
        if start < end and not self._is_test_traffic(at):
            self._closed = (start, end)

    def start_day(self, at: int) -> None:
        if self._may_be_test_traffic(at):  # A test cycle has a Start of Day of its own.
            self._drop_test_message()
            return
        self._day_began = at
        super().start_day(at)
        # Neither plan marks the end of its spin, but a day heard from its first message holds all of it.
        self.spin_seen |= self.may_begin_spin

    def _band(self, symbol: str, lower: int, upper: int, sent_at: int) -> None:
        # The band's own effective time may lie before the pause that it follows.
        if lower and upper and self.bands.wanted(symbol, sent_at):
            self.emit(Kind.BAND, symbol, sent_at)
