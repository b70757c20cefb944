"""What the `[[source]]` tables of the sequenced binary feeds have in common."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from feeds.market.bands import BandFilter
from feeds.market.calendar import NIGHT_MARKETS
from feeds.market.schedule import DAY, DAYTIME, REGULAR, Schedule
from feeds.market.times import SECOND
from feeds.notice import Via
from feeds.source import Source
from feeds.source_settings import SourceSettings, check_mic
from feeds.transport.addresses import Line, Server, ipv4
from feeds.transport.snapshot import SnapshotService
from feeds.transport.udp_source import UdpSource
from feeds.wire.decoder import Decoder
from feeds.wire.sequencer import GapTimeouts

MAX_LINES = 8
BACKFILL_MESSAGES = 1_000_000  # Joining this early in a session, it is worth asking for the morning's spin.

# Markets that trade from 04:00 to the end of the day. The others' feeds are expected in regular hours alone.
_ALL_DAY_MARKETS = ("XNAS", "ARCX", "BATS", "EDGX")


class WireSettings(SourceSettings, frozen=True, kw_only=True):
    """One channel of a feed that comes by UDP."""

    via: ClassVar[Via] = Via.DIRECT
    decoder_type: ClassVar[type[Decoder]]

    lines: tuple[str, ...] = ()
    hours: str = ""
    silence: float = 5
    gap_timeout: float = 2
    worker: bool = False  # Read it in a process of its own.

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_lines()
        check_mic("market", self.market)
        if (markets := self.decoder_type.markets) and self.market not in markets:
            raise ValueError(f"market {self.market} has no {self.format} feed; use one of {', '.join(markets)}")
        if not 0.05 <= self.gap_timeout <= 60:
            raise ValueError("gap_timeout must be from 0.05 to 60 seconds")

    def check_lines(self) -> None:
        if not 0 < len(self.lines) <= MAX_LINES:
            raise ValueError(f'lines must hold 1 to {MAX_LINES} addresses, like ["udp://233.252.0.1:30001"]')
        if len({Line.parse(line) for line in self.lines}) < len(self.lines):
            raise ValueError("lines names the same address twice")

    def schedule(self) -> Schedule:
        if self.hours or self.via is Via.SIP:
            return Schedule.parse(self.hours or DAY)
        if self.market in _ALL_DAY_MARKETS:
            return Schedule(DAY, DAY if self.market in NIGHT_MARKETS else DAYTIME)
        return Schedule(REGULAR, DAY if self.market in NIGHT_MARKETS else REGULAR)

    def decoder(self, bands: BandFilter) -> Callable[[], Decoder]:
        """What makes a fresh decoder for each run."""
        return partial(self.decoder_type, self.name, self.market, bands=bands)

    def snapshot_service(self) -> SnapshotService | None:
        """For a format that has one, if it is configured. This reads the secrets."""
        return None

    def build(self, bands: BandFilter) -> Source:
        return self._udp(bands)

    def _udp(self, bands: BandFilter, servers: tuple[Server, ...] = ()) -> Source:
        return UdpSource(
            lines=[Line.parse(line) for line in self.lines],
            new_decoder=self.decoder(bands),
            timeouts=GapTimeouts(
                give_up=round(self.gap_timeout * SECOND), backfill=BACKFILL_MESSAGES if servers else 0
            ),
            request_servers=servers,
            snapshots=self.snapshot_service(),
        )


class MoldSettings(WireSettings, frozen=True, kw_only=True):
    rerequest: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._servers()

    def build(self, bands: BandFilter) -> Source:
        return self._udp(bands, self._servers())

    def _servers(self) -> tuple[Server, ...]:
        # By address only: looking a name up would block the loop at the worst moment.
        servers = [(Server.parse(url, "udp"), url) for url in self.rerequest]
        return tuple(Server(str(ipv4(host, url)), port) for (host, port), url in servers)
