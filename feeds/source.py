"""What a live source is, and what the daemon gives it to work with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from feeds.notice import Notice


@dataclass(slots=True)
class Counters:
    """Plain integers, cheap enough for the receive path. The metrics read them at each scrape."""

    packets: int = 0  # Datagrams, polls or frames.
    messages: int = 0
    notices: int = 0
    errors: int = 0
    duplicates: int = 0
    gaps: int = 0
    unfilled_gaps: int = 0
    kernel_drops: int = 0
    restarts: int = 0
    test_messages: int = 0  # A SIP's, dropped by rule H2.


class Link(Protocol):
    """One source's tie to the daemon. No method blocks or raises."""

    @property
    def counters(self) -> Counters: ...

    @property
    def up(self) -> bool:
        """Whether it has been `heard` since the start, and has neither failed nor fallen silent since."""

    def now(self) -> int:
        """The daemon's clock, for `received_at`."""

    def emit(self, notices: Sequence[Notice]) -> None:
        """Journal and apply these, and count them."""

    def heard(self) -> None:
        """The far end is alive: a batch of packets, a heartbeat or a good poll. Ends silence, and `failed`."""

    def failed(self, why: str) -> None:
        """The source cannot hear its feed, as of the last `heard`."""

    def lost(self, since: int, why: str) -> None:
        """Messages after `since` are gone for good. The source's coverage is incomplete until `complete`."""

    def complete(self, as_of: int | None = None) -> None:
        """A whole spin, snapshot, replay or page has been emitted. A page gives the oldest that its content can be."""

    def incomplete(self) -> None:
        """A line or row that was skipped may have been a halt. Unlike `lost`, this is no outage and no alarm."""

    def joined(self, continues: bool) -> None:
        """The source has taken up a stream in which it will find and report every gap.

        If it `continues` from where it stopped, also in an earlier run, the time between was no loss. For a source
        that never calls this, every start, failure and silence is one (rule G3).
        """

    def gap(self, is_open: bool) -> None:
        """Messages are missing that may yet come. Meanwhile the source's coverage is incomplete."""

    def loading(self, is_loading: bool) -> None:
        """True before a snapshot is first asked for; false once it has been emitted or has failed.

        Meanwhile the source gives no coverage, for at most 30 s from the daemon's start (rule G4).
        """

    def expect(self, until: int) -> None:
        """The feed's own day is running, so until then it must speak whatever its hours. 0 is its End of Day."""

    def error(self, message: str) -> None:
        """Count and log one bad message or row. The source goes on."""

    def identify(self, packet: bytes) -> str | None:
        """The format that a datagram can only be of. No source knows the others' formats (rule G1)."""

    def recall(self) -> bytes | None:
        """What `remember` was last given, also before a restart."""

    def remember(self, state: bytes) -> None: ...

    def open_rows(self, publisher: str) -> list[Notice]:
        """The last version of each row of this publisher's page whose halt still holds."""


class Source(Protocol):
    async def run(self, link: Link) -> None:
        """Read until cancelled. After an exception it is called again, with backoff."""
