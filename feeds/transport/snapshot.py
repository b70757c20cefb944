"""When a feed's snapshot is fetched, and how it is joined to the live messages. The same for every service.

1. One is fetched once the lines are joined, and again after each loss, while the lines go on being read.
2. Its notices take the position of the live message that it is current to, so any later live message wins (rule B6).
3. It makes the source complete only if no message is missing between that one and those heard live.
4. One that broke off, or does not meet the live messages, may halt a symbol but resumes none.
5. Its resumes are dated before it was asked for, so that a halt which another source reported meanwhile stands.
6. Until the first has come or failed, the source gives no coverage (rule G4).
"""

import asyncio
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from feeds.market.times import HOUR
from feeds.notice import RESUMES, Kind, Notice
from feeds.transport.addresses import Line, Server
from feeds.transport.quota import quota_of
from feeds.transport.snapshot_request import Declined, Live, Refused, Request, fetch
from feeds.transport.wire_feed import WireFeed
from feeds.wire.channel import Head
from feeds.wire.decoder import CLOCK_TOLERANCE, Decoder
from haltstate import Timestamp

CHECK_SECONDS = 0.05
JOIN_SECONDS = 1.5  # Heartbeats come about once a second.
CATCH_UP_SECONDS = 5.0  # For the lines to reach the number that a snapshot names.
FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 60.0
AFTER_REFUSAL = HOUR
SLICE = 256  # Messages decoded before the live lines get a turn.

_SAFE_KINDS = (Kind.HALT, Kind.QUOTE, Kind.VENUE_HALT, Kind.MARKET_WIDE, Kind.LISTING)


@dataclass(frozen=True, kw_only=True)
class SnapshotService:
    new_request: Callable[[Live, Decoder], Request] = field(repr=False)  # It holds the credentials.
    servers: Mapping[int | None, Sequence[Server]]  # By stream, or under None if they serve whichever is heard.
    login: Hashable = field(repr=False)  # Sources with the same one share a quota.
    daily_limit: int
    groups: Sequence[Line] = ()  # Where the answer comes, if not on the connection.
    needs_lines: bool = True  # It cannot be asked until the live feed has been heard.
    # Emits what follows only from the snapshots of all streams. It is also given the time of asking.
    conclude: Callable[[Decoder, Sequence[Request], int], None] | None = None

    async def keep_complete(self, feed: WireFeed) -> None:
        await _Recovery(self, feed).run()


class _Recovery:
    def __init__(self, service: SnapshotService, feed: WireFeed) -> None:
        self._service, self._feed, self._channel, self._link = service, feed, feed.channel, feed.link
        self._clock = asyncio.get_running_loop().time
        self._started_at = feed.link.now()
        self._quota = quota_of(service.login)
        self._quota.add(feed.channel.snapshot_attempts, self._started_at)
        self._refused_at: dict[Server, int] = {}
        self._failed_at: dict[Server, int] = {}
        self._heard_from: dict[int, Head] = {}  # Where each stream stood just after the last loss.
        self._heard_since = 0  # When that was.
        self._losses = feed.losses

    async def run(self) -> None:
        delay, ended_at = FIRST_RETRY_SECONDS, self._clock()
        while not self._joined() and (self._service.needs_lines or self._clock() - ended_at < JOIN_SECONDS):
            await asyncio.sleep(CHECK_SECONDS)
        while True:
            began_at = self._clock()
            settled = await self._recover()
            self._link.loading(False)
            calm = began_at - ended_at > 2 * LAST_RETRY_SECONDS and settled
            delay = FIRST_RETRY_SECONDS if calm else delay
            ended_at = self._clock()
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY_SECONDS)
            while (settled and not self._is_outdated()) or not self._joined():
                await asyncio.sleep(5 * CHECK_SECONDS)
            if settled and self._losses == self._feed.losses:
                self._link.joined(continues=False)  # A new stream, which no snapshot has covered.

    def _is_outdated(self) -> bool:
        heard = self._channel.heads(self._started_at)
        return self._losses != self._feed.losses or not heard.keys() <= self._heard_from.keys()

    def _joined(self) -> bool:
        """An open gap is waited for: if it is lost, a snapshot taken now is wasted."""
        heard = self._channel.heads(self._started_at)
        return bool(heard) and self._service.servers.keys() - {None} <= heard.keys() and not self._channel.missing

    async def _recover(self) -> bool:
        """Returns whether there is no point in asking again before the next loss."""
        servers, decoder = self._service.servers, self._channel.decoder
        heads = self._mark()
        asked_at, readable = self._link.now(), True
        requests = []
        for stream in heads or [0]:
            if choices := servers.get(stream) or servers.get(None):
                requests.append(await self._ask_any(choices, stream, heads.get(stream)))
                readable &= not decoder.damaged
            else:
                self._link.error(f"no snapshot: unit {stream} is heard but has no server; add it to snapshot.units")
                requests.append(None)
        whole = [request for request in requests if request]
        if len(whole) < len(requests):
            return False
        if self._service.conclude and readable:
            self._service.conclude(decoder, whole, asked_at)
            notices, decoder.notices = decoder.notices, []
            self._link.emit(notices)
        while self._channel.missing and not self._is_outdated():
            await asyncio.sleep(CHECK_SECONDS)
        if heads and readable and not self._is_outdated():
            self._link.complete()
        return bool(heads)  # Even if it had a bad message: another copy would have the same one.

    def _mark(self) -> dict[int, Head]:
        """The marks stay put between losses, so that a server which runs behind the feed reaches them in the end."""
        if self._losses != self._feed.losses:
            self._losses, self._heard_from = self._feed.losses, {}
        if not self._heard_from:
            self._heard_since = self._link.now()
        marks = {}
        for stream, head in self._channel.heads(self._started_at).items():
            known = self._heard_from.get(stream)
            marks[stream] = known if known and known.next.numbering == head.next.numbering else head
        self._heard_from = marks
        return marks

    async def _ask_any(self, servers: Sequence[Server], stream: int, mark: Head | None) -> Request | None:
        """Apply the first whole snapshot that a server gives."""
        link, decoder = self._link, self._channel.decoder
        live = Live(stream, mark.session, mark.next.sequence - mark.wrapped) if mark else Live()
        for server in sorted(servers, key=lambda server: self._failed_at.get(server, 0)):
            if abs(link.now() - self._refused_at.get(server, 0)) < AFTER_REFUSAL:
                continue
            request, was_damaged = self._service.new_request(live, decoder), decoder.damaged
            asked_at = link.now()
            try:
                async with self._quota.connection:
                    self._spend()
                    self._channel.begin_snapshot()
                    decoder.snapshot_began = asked_at = link.now()
                    await fetch(request, server, self._service.groups)
                if mark:
                    await self._meet_the_lines(request, server, mark)
            except OSError as error:
                link.error(f"no snapshot: {error}")
                self._failed_at[server] = link.now()
                if isinstance(error, Refused):
                    self._refused_at[server] = link.now()
                await self._apply(request, mark, asked_at, whole=False)
                decoder.abandon_snapshot()
                decoder.damaged = was_damaged  # The lines' own spin may still be whole.
            else:
                await self._apply(request, mark, asked_at, whole=True)
                return request
        return None

    def _spend(self) -> None:
        """An attempt is saved before it is made, so that a gateway which keeps crashing still counts them."""
        now, limit = self._link.now(), self._service.daily_limit
        if now < (next_at := self._quota.next_at(limit, now)):
            raise Declined(f"to keep within {limit} requests a day, the next waits until {Timestamp(next_at)}")
        self._quota.add([max([now, *(at + 1 for at in self._quota.attempts[-1:])])], now)
        self._channel.snapshot_attempts = self._quota.attempts
        self._channel.revision += 1
        self._feed.save()

    async def _meet_the_lines(self, request: Request, server: Server, mark: Head) -> None:
        if request.taken_at and request.taken_at < self._heard_since - CLOCK_TOLERANCE:
            raise ConnectionError(f"{server} is behind the live feed: it is as of {Timestamp(request.taken_at)}")
        numbers = {request.as_of, *(entry.as_of for entry in request.entries)}
        if not (known := [number for number in numbers if number is not None]):
            return
        if min(known) + 1 < request.live.first:
            raise ConnectionError(
                f"{server} is behind the live feed: it lacks messages {min(known) + 1} to {request.live.first - 1}"
            )
        deadline = self._clock() + CATCH_UP_SECONDS
        while not self._has_passed(request.live.stream, mark, max(known)):
            if self._clock() > deadline:
                raise ConnectionError(
                    f"{server} is at message {max(known)}, which the lines have not reached; is it this channel's?"
                )
            await asyncio.sleep(CHECK_SECONDS)

    def _has_passed(self, stream: int, mark: Head, number: int) -> bool:
        """A number that is not of the live numbering would outrank the live messages that follow."""
        head = self._channel.heads(self._started_at).get(stream)
        return bool(head and head.next.numbering == mark.next.numbering and mark.wrapped + number < head.next.sequence)

    async def _apply(self, request: Request, mark: Head | None, asked_at: int, *, whole: bool) -> None:
        """Afterwards the decoder's `damaged` is the snapshot's own, whatever came live between the slices."""
        channel, decoder, damaged = self._channel, self._channel.decoder, False
        entries = [*request.entries, *(request.closing if whole else ())]
        for start in range(0, len(entries), SLICE):
            await asyncio.sleep(0)
            notices: list[Notice] = []
            now, spin_seen, decoder.damaged = self._link.now(), decoder.spin_seen, damaged
            for message, header, own_as_of in entries[start : start + SLICE]:
                as_of, position = request.as_of if own_as_of is None else own_as_of, None
                if mark and as_of is not None and (whole or self._has_passed(request.live.stream, mark, as_of)):
                    position = replace(mark.next, sequence=mark.wrapped + as_of)
                for notice in channel.restate(message, header, as_of or 0, now, position):
                    # A mapping may release live messages that waited for it. They have positions of their own.
                    if notice.kind in _SAFE_KINDS or notice.position != position:
                        notices.append(notice)
                    elif whole:
                        notices.append(_dated_by(notice, asked_at - CLOCK_TOLERANCE))
            damaged, decoder.spin_seen = decoder.damaged, spin_seen  # `_recover` says when the source is complete.
            self._link.emit(notices)
        decoder.damaged = damaged


def _dated_by(notice: Notice, latest: int) -> Notice:
    if notice.kind not in RESUMES:
        return notice
    return replace(notice, at=min(notice.at, latest), sent_at=min(notice.sent_at, latest))
