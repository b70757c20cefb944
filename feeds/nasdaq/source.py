"""A whole feed of ITCH or Nasdaq Basic over SoupBinTCP."""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from feeds.market.times import DAY, MINUTE, SECOND, new_york_datetime
from feeds.nasdaq.itch import ItchDecoder
from feeds.notice import Position
from feeds.source import Link
from feeds.transport.addresses import Server
from feeds.transport.soup import CURRENT_SESSION, Account, Connection, SoupReader, UnknownSession, log_in
from feeds.wire.channel import Channel
from feeds.wire.decoder import Decoder
from feeds.wire.encode import mold_packet
from feeds.wire.sequencer import next_numbering

MAX_LAG = 5 * SECOND  # A stream whose messages are older than this is still replaying the day.
MAX_LEAD = 5 * MINUTE  # A time of day further ahead of our clock is yesterday's.
SAVE_INTERVAL = SECOND


class _Place(Struct):
    session: str = CURRENT_SESSION
    next: int = 1
    ended: bool = False
    heard_at: int = 0
    channel: bytes = b""
    numbering: int = 0


@dataclass(frozen=True, kw_only=True)
class SoupSource:
    server: Server
    account: Account
    new_decoder: Callable[[], Decoder]
    wanted: Container[int]

    async def run(self, link: Link) -> None:
        session = _Session(link, self.new_decoder())
        place = session.place
        if place.session and not place.ended:
            with suppress(UnknownSession):
                async with log_in(self.server, self.account, place.session, place.next, self.wanted) as connection:
                    await session.read(connection)
        async with log_in(self.server, self.account, CURRENT_SESSION, 1, self.wanted) as connection:
            await session.read(connection)


class _Session:
    def __init__(self, link: Link, decoder: Decoder) -> None:
        assert isinstance(decoder, ItchDecoder)
        self.place = _Place()
        self._as_itch = decoder.as_itch
        self._link = link
        self._channel = Channel(decoder, counters=link.counters, on_error=link.error, identify=link.identify)
        if state := link.recall():
            try:
                self.place = msgspec.msgpack.decode(state, type=_Place)
            except msgspec.DecodeError:
                link.error("the saved place in the stream cannot be read; starting from its first message")
            else:
                self._channel.restore(self.place.channel)
                link.expect(decoder.expected_until)
        link.joined(continues=bool(self.place.session))

    async def read(self, connection: Connection) -> None:
        link, state = self._link, connection.state
        self._join(state)
        saved_at, heartbeats, live, told = 0, 0, False, False
        try:
            while True:
                messages = await connection.read()
                now = link.now()
                self._check_format(state.last_message, now)
                self._take(messages, state, now)
                # Until then it knows less than it seems to, and must not vouch for its markets.
                live = live or self._has_caught_up(state, heartbeats, now)
                heartbeats = state.heartbeats
                if problem := self._channel.problem:
                    link.failed(problem)
                elif live:
                    link.heard()
                elif state.last_message and not told:
                    link.failed(f"catching up from message {state.first}")
                    told = True
                if abs(now - saved_at) >= SAVE_INTERVAL:
                    saved_at = now
                    self._save()
        finally:
            self._save()

    def _check_format(self, message: bytes, now: int) -> None:
        """Formats are told from datagrams, so a sample is wrapped as one. Another feed's stream is not read at all."""
        if message and not self._channel.admits(mold_packet(1, [message]), now) and self._channel.problem:
            raise ConnectionError(self._channel.problem)

    def _has_caught_up(self, state: SoupReader, heartbeats: int, now: int) -> bool:
        """A message holds only the time of day, so it is dated as late as it can be: an evening's is yesterday's."""
        sent, clock = int.from_bytes(self._as_itch(state.last_message)[5:11]), new_york_datetime(now)
        time_of_day = ((clock.hour * 60 + clock.minute) * 60 + clock.second) * SECOND + now % SECOND
        lag = (time_of_day - sent + MAX_LEAD) % DAY - MAX_LEAD
        if sent and lag < MAX_LAG:
            return True
        # A replay that stalls sends heartbeats too. The open is itself a message, so the stream must have passed it.
        hours = self._channel.decoder.calendar.regular_hours(now)
        stalled = hours is not None and (now - lag < hours.open if sent else state.next == 1)
        return state.heartbeats > heartbeats and not stalled

    def _join(self, state: SoupReader) -> None:
        place, link = self.place, self._link
        if state.session == place.session and place.ended:
            raise ConnectionError(f"session {place.session} has ended, and the next has not begun")
        if state.session != place.session or state.first < place.next or not place.numbering:
            place.numbering = next_numbering(place.numbering, link.now())
        if state.session != place.session:
            if place.session and not place.ended:
                link.lost(place.heard_at, f"the end of session {place.session} was missed")
            self._channel.decoder.renumbered(0)
            place.session, place.next, place.ended = state.session or CURRENT_SESSION, 1, False
        if state.first > place.next:
            link.counters.gaps += 1
            link.counters.unfilled_gaps += 1
            self._channel.decoder.lost(0)
            link.lost(place.heard_at or link.now(), f"unfilled gap: messages {place.next} to {state.first - 1}")
        place.next = state.first

    def _take(self, messages: list[bytes], state: SoupReader, now: int) -> None:
        place, link = self.place, self._link
        link.counters.packets += 1
        link.counters.messages += state.next - place.next - len(messages)  # The channel counts the others.
        numbered = zip(messages, (Position("", place.numbering, number) for number in state.numbers), strict=True)
        link.emit(
            [notice for message, position in numbered for notice in self._channel.message(message, now, position)]
        )
        place.next, place.ended, place.heard_at = state.next, state.ended, now
        if why := self._channel.take_loss():
            link.lost(now, why)
        if messages:
            link.expect(self._channel.decoder.expected_until)
        if self._channel.take_spin():
            link.complete()

    def _save(self) -> None:
        self.place.channel = self._channel.save()
        self._link.remember(msgspec.msgpack.encode(self.place))
