"""Ties a wire format's `Channel` to a `Link`. No sockets, so a simulation can drive it as the UDP source does."""

from collections import deque

from feeds.market.times import MINUTE, SECOND
from feeds.notice import Notice
from feeds.source import Link
from feeds.wire.channel import Channel
from feeds.wire.decoder import Decoder
from feeds.wire.sequencer import Gap, GapTimeouts
from feeds.wire.status import IndexedDecoder

# A stale position costs only a longer gap after a crash, but a stale symbol table would cost halts.
SAVE_AFTER_CHANGE = SECOND
SAVE_AFTER_PACKETS = 5 * SECOND
BACKLOG = SECOND
DISUSED = MINUTE  # A stream that stopped this long before the others is not waited for.


class WireFeed:
    def __init__(self, decoder: Decoder, link: Link, timeouts: GapTimeouts | None = None) -> None:
        self.link = link
        self.channel = Channel(
            decoder, counters=link.counters, on_error=link.error, timeouts=timeouts, identify=link.identify
        )
        self.losses = 0
        self._unnamed = False
        self._expected_until = 0
        self._losses_while_up = 0
        self._heard = False  # And the link has not been told yet.
        self._backlogs: deque[tuple[int, int]] = deque(maxlen=64)
        self._saved_at = 0
        self._saved_counts = self._counts()
        if state := link.recall():
            self.channel.restore(state)
            self._tell_hours()
        self._gap_overdue = False  # Most gaps are filled by the other line before anyone need know.
        self._rejoining = self._progress()  # The streams that have not yet shown that their sequence continues.
        self._in_doubt = bool(self._rejoining)
        link.gap(self._in_doubt)
        link.joined(continues=bool(self._rejoining))

    def receive(self, packets: list[bytes], line: int = 0, waiting_since: int | None = None) -> bool:
        """Take the datagrams that one line had waiting. Returns whether any of them could be read."""
        channel, link = self.channel, self.link
        receive, readable, revision, now = channel.receive, channel.readable, channel.revision, link.now()
        if waiting_since is not None and now - waiting_since > BACKLOG:
            self._note_backlog(waiting_since, now)
        if not (link.up or self._rejoining):
            self._rejoining = self._progress()
        alive = channel.alive
        notices: list[Notice] = []
        for packet in channel.sift(packets, now, line):
            try:
                if found := receive(packet, now, line):
                    notices += found
            except Exception as error:  # Bad bytes never raise, so this is our fault; the rest must not pay for it.
                link.counters.errors += 1
                self._lose(now, f"the decoder failed on a packet: {error!r}")
        if notices:
            link.emit(notices)
        if channel.readable == readable:
            self._check_problem()
            return False
        if channel.revision != revision:
            if why := channel.take_loss():
                self._lose(channel.lost_since or now, why)
            self._tell_hours()
            self._check_names(now)
        if channel.alive != alive:
            self._heard = True
        if self._rejoining or self._in_doubt:
            self._tell_gaps()
        self._vouch()
        if channel.take_spin():
            link.complete()
        return True

    def poll(self) -> list[Gap]:
        """Report what is lost and return what to ask for. Call it each second, and often while a gap is open."""
        now = self.link.now()
        wanted = self._poll_gaps(now)
        self._tell_gaps()
        self._check_names(now)
        self._vouch()
        due = SAVE_AFTER_CHANGE if self._counts()[0] != self._saved_counts[0] else SAVE_AFTER_PACKETS
        if abs(now - self._saved_at) >= due:
            self.save()
        return wanted

    def save(self) -> None:
        """`receive` emits before it returns, so the position saved is never ahead of the notices."""
        if not self.channel.missing:
            self._poll_gaps(self.link.now())  # Nor ahead of a loss: the next run would seem to continue.
        if self._counts() != self._saved_counts:
            self._saved_at, self._saved_counts = self.link.now(), self._counts()
            self.link.remember(self.channel.save())

    def _poll_gaps(self, now: int) -> list[Gap]:
        wanted, lost = self.channel.poll(now)
        for gap in lost:
            unit = f" of unit {gap.stream}" if gap.stream else ""
            self._lose(gap.since, f"unfilled gap: messages {gap.first} to {gap.first + gap.length - 1}{unit}")
        self._gap_overdue |= bool(wanted)
        return wanted

    def _progress(self) -> dict[int, tuple[int, int]]:
        progress = self.channel.progress()
        latest = max((good_at for _, good_at in progress.values()), default=0)
        return {stream: each for stream, each in progress.items() if latest - each[1] < DISUSED}

    def _tell_gaps(self) -> None:
        """After a restart or a silence, doubt lasts until the sequence is seen to continue (rule G3)."""
        if self._rejoining:
            self._check_rejoined()
        self._gap_overdue &= self.channel.missing
        in_doubt = self._gap_overdue or bool(self._rejoining)
        if self._in_doubt and not in_doubt and not self.channel.missing:
            self._poll_gaps(self.link.now())  # The gap may have closed by being given up.
        if in_doubt != self._in_doubt:
            self._in_doubt = in_doubt
            self.link.gap(in_doubt)

    def _check_rejoined(self) -> None:
        progress = self.channel.progress()
        for stream, before in list(self._rejoining.items()):
            after = progress.get(stream)
            if after != before:
                del self._rejoining[stream]
                self._gap_overdue |= self.channel.missing
                # How a former numbering ended was not heard.
                if after is None or after[0] != before[0] or self._may_have_reset(before[1]):
                    self.link.joined(continues=False)
                    self.losses += 1  # So that a snapshot is fetched,
                    self._losses_while_up += 1  # while coverage still waits for the new numbering's own gap.

    def _may_have_reset(self, heard_at: int) -> bool:
        """Numbers begin again before each trading day, and may by chance have come back to where they stood."""
        now, decoder = self.link.now(), self.channel.decoder
        day_begins = decoder.calendar.hours(decoder.calendar.trade_date(now)).start
        return now - heard_at > MINUTE and heard_at < day_begins and now >= decoder.expected_until

    def _vouch(self) -> None:
        """After a start or a silence, coverage waits until what was missed meanwhile is fetched or given up."""
        if (
            not self._check_problem()
            and self._heard
            and (self.link.up or self.losses > self._losses_while_up or not self.channel.missing)
        ):
            self._losses_while_up, self._heard = self.losses, False
            if not self._unnamed:
                self.link.heard()

    def _check_problem(self) -> bool:
        """Whether the feed, although heard, is not to be relied on: it is another format's, or says so itself."""
        if why := self.channel.problem:
            self._heard = False
            self.link.failed(why)
            self.link.incomplete()  # Its sequence may run on unbroken, although statuses are missed.
        return bool(why)

    def _tell_hours(self) -> None:
        if self._expected_until != self.channel.decoder.expected_until:
            self._expected_until = self.channel.decoder.expected_until
            self.link.expect(self._expected_until)

    def _check_names(self, now: int) -> None:
        """A feed that sends statuses for numbers that we cannot name is heard, but not understood."""
        decoder = self.channel.decoder
        if not isinstance(decoder, IndexedDecoder) or self.channel.missing:  # The name may be on its way.
            return
        trade_date = decoder.calendar.trade_date
        self._unnamed = any(
            trade_date(waiting[-1].received_at) >= trade_date(now) for waiting in reversed(decoder.held.values())
        )
        if self._unnamed:
            self.link.failed("statuses have come for symbol numbers that no mapping has named")

    def _note_backlog(self, start: int, end: int) -> None:
        if self._backlogs and start <= self._backlogs[-1][1]:
            start = min(start, self._backlogs.pop()[0])
        self._backlogs.append((start, end))

    def _lose(self, since: int, why: str) -> None:
        # Packets read late bear late receive times, and what is missing among them was sent as early as they were.
        since = next((start for start, end in self._backlogs if start <= since <= end), since)
        self.losses += 1
        self.link.lost(since, why)

    def _counts(self) -> tuple[int, int, int]:
        return self.channel.revision, self.channel.readable, self.losses
