"""The settings of the wire feeds and of `notices`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

from msgspec import Struct

from feeds.bands import BandFilter
from feeds.errors import InputError
from feeds.live.addresses import Line, Server, ipv4
from feeds.live.datagrams import UdpSource
from feeds.live.follow import NoticesSource
from feeds.live.hours import DAY, REGULAR, Schedule
from feeds.live.settings import SourceSettings, check_mic
from feeds.live.snapshot import SnapshotService
from feeds.live.soup import PASSWORD_BYTES, USERNAME_BYTES, Account
from feeds.live.stream import SoupSource
from feeds.notice import Via
from feeds.reasons import CTA_REVISION, CtaRevision
from feeds.secrets import read_secret
from feeds.source import Source
from feeds.times import SECOND
from feeds.wire import itch, pillar_mapping
from feeds.wire.cta import CtaDecoder
from feeds.wire.decoders import DECODERS
from feeds.wire.format import Decoder
from feeds.wire.pillar import PillarDecoder
from feeds.wire.sequencer import Patience
from haltstate import CoverageLevel

MAX_LINES = 8
BACKFILL_MESSAGES = 1_000_000  # Joining this early in a session, it is worth asking for the morning's spin.
STDIN = Path("-")

# Markets that trade from the start of the day to its end. The others' feeds are expected in regular hours alone.
_ALL_DAY_MARKETS = ("XNAS", "ARCX", "BATS", "EDGX")


class SoupSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str
    username: str
    password_env: str | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        Server.parse(self.url, "tcp")
        if not (self.username.isascii() and 0 < len(self.username) <= USERNAME_BYTES):
            raise ValueError(f"a SoupBinTCP username is 1 to {USERNAME_BYTES} ASCII characters")
        if (self.password_env is None) == (self.password_file is None):
            raise ValueError("set one of password_env and password_file")

    def account(self) -> Account:
        password = read_secret(self.password_env, self.password_file) or ""
        if not password.isascii() or len(password) > PASSWORD_BYTES:
            raise InputError(f"the password for {self.url} must be at most {PASSWORD_BYTES} ASCII characters")
        return Account(Server.parse(self.url, "tcp"), self.username, password)


class WireSettings(SourceSettings, frozen=True, kw_only=True):
    """One channel of a feed that comes by UDP."""

    via: ClassVar[Via] = Via.DIRECT
    markets: ClassVar[tuple[str, ...]] = ()  # Those that publish the format, if a source must say which it is.

    lines: tuple[str, ...] = ()
    hours: str = ""
    silence: float = 5
    gap_timeout: float = 2
    worker: bool = False  # Read it in a process of its own.

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_lines()
        check_mic("market", self.market)
        if self.markets and self.market not in self.markets:
            raise ValueError(f"market {self.market} has no {self.format} feed; use one of {', '.join(self.markets)}")
        if not 0.05 <= self.gap_timeout <= 60:
            raise ValueError("gap_timeout must be from 0.05 to 60 seconds")

    def check_lines(self) -> None:
        if not 0 < len(self.lines) <= MAX_LINES:
            raise ValueError(f'lines must hold 1 to {MAX_LINES} addresses, like ["udp://233.252.0.1:30001"]')
        if len({Line.parse(line) for line in self.lines}) < len(self.lines):
            raise ValueError("lines names the same address twice")

    def schedule(self) -> Schedule:
        all_day = self.via is Via.SIP or self.market in _ALL_DAY_MARKETS
        return Schedule.parse(self.hours or (DAY if all_day else REGULAR))

    def decoder(self, bands: BandFilter) -> Callable[[], Decoder]:
        """What makes a fresh decoder for each run."""
        return partial(DECODERS[self.format], self.name, self.market, bands=bands)

    def build(self, bands: BandFilter) -> Source:
        return self._udp(bands)

    def _udp(
        self, bands: BandFilter, servers: tuple[Server, ...] = (), snapshots: SnapshotService | None = None
    ) -> Source:
        return UdpSource(
            lines=[Line.parse(line) for line in self.lines],
            new_decoder=self.decoder(bands),
            patience=Patience(give_up=round(self.gap_timeout * SECOND), backfill=BACKFILL_MESSAGES if servers else 0),
            request_servers=servers,
            snapshots=snapshots,
        )


class MoldSettings(WireSettings, frozen=True, kw_only=True):
    wanted: ClassVar[bytes]  # First bytes of the messages worth decoding, when they come over SoupBinTCP.

    rerequest: tuple[str, ...] = ()
    snapshot: SoupSettings | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._servers()

    def build(self, bands: BandFilter) -> Source:
        snapshots = SnapshotService(self.snapshot.account(), frozenset(self.wanted)) if self.snapshot else None
        return self._udp(bands, self._servers(), snapshots)

    def _servers(self) -> tuple[Server, ...]:
        # By address only: looking a name up would block the loop at the worst moment.
        servers = [(Server.parse(url, "udp"), url) for url in self.rerequest]
        return tuple(Server(str(ipv4(host, url)), port) for (host, port), url in servers)


class UtpSettings(MoldSettings, tag="utp", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.SIP
    wanted: ClassVar[bytes] = bytes(range(256))  # The first byte is only a version.

    @property
    def market(self) -> str:
        return "XNAS"

    def carries(self, listing_market: str) -> bool:
        return listing_market == "XNAS"


class CtaSettings(WireSettings, tag="cta", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.SIP

    silence: float = 25  # Line Integrity comes every 10 s.
    revision: CtaRevision = CTA_REVISION

    def carries(self, listing_market: str) -> bool:
        return listing_market != "XNAS"

    def decoder(self, bands: BandFilter) -> Callable[[], Decoder]:
        return partial(CtaDecoder, self.name, bands=bands, revision=self.revision)


class ItchSettings(MoldSettings, tag="itch", frozen=True, kw_only=True):
    markets: ClassVar[tuple[str, ...]] = ("XNAS", "XBOS", "XPSX")
    wanted: ClassVar[bytes] = itch.WANTED + b"G"  # G ends a GLIMPSE snapshot.

    market: str = "XNAS"
    soup: SoupSettings | None = None

    def check_lines(self) -> None:
        if self.soup is None:
            super().check_lines()
        elif self.lines or self.rerequest or self.snapshot:
            raise ValueError("soup carries the whole feed; leave out lines, rerequest and snapshot, or add a source")

    def build(self, bands: BandFilter) -> Source:
        if self.soup is None:
            return super().build(bands)
        return SoupSource(account=self.soup.account(), new_decoder=self.decoder(bands), wanted=frozenset(self.wanted))


class PillarSettings(WireSettings, tag="pillar", frozen=True, kw_only=True):
    markets: ClassVar[tuple[str, ...]] = ("XNYS", "XASE", "ARCX", "XCIS", "XCHI")

    market: str = "XNYS"
    mapping: Path | None = None
    revision: CtaRevision = CTA_REVISION

    def decoder(self, bands: BandFilter) -> Callable[[], Decoder]:
        mappings = None if self.mapping is None else self._read_mapping(self.mapping)
        return partial(PillarDecoder, self.name, self.market, bands=bands, mappings=mappings, revision=self.revision)

    def _read_mapping(self, path: Path) -> pillar_mapping.Mappings:
        try:
            with path.open("rb") as file:
                data = file.read(pillar_mapping.MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if len(data) > pillar_mapping.MAX_BYTES:
            raise InputError(f"{path}: over {pillar_mapping.MAX_BYTES:,} bytes, so this is no mapping file")
        mappings = pillar_mapping.read_mapping(data, str(path))
        if self.market not in mappings:
            raise InputError(f"{path} is the mapping of {', '.join(mappings)}; this source needs {self.market}'s")
        return mappings


class PitchSettings(WireSettings, tag="pitch", frozen=True, kw_only=True):
    markets: ClassVar[tuple[str, ...]] = ("BATS", "BATY", "EDGX", "EDGA")

    market: str = "BATS"


class IexSettings(WireSettings, tag="iex", frozen=True, kw_only=True):
    markets: ClassVar[tuple[str, ...]] = ("IEXG",)

    market: str = "IEXG"


class MemoirSettings(WireSettings, tag="memoir", frozen=True, kw_only=True):
    market: str = "MEMX"  # Any market: other exchanges run on MEMX's technology.


class NoticesSettings(SourceSettings, tag="notices", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.VENDOR  # Of its `source_up` and `source_down`. Each line has its own.

    path: Path
    level: Literal["official", "reported", "relayed"] = "reported"

    @property
    def reads_stdin(self) -> bool:
        return self.path == STDIN

    def level_for(self, listing_market: str) -> CoverageLevel:
        return CoverageLevel(self.level)

    def build(self, bands: BandFilter) -> Source:
        return NoticesSource(self.name, None if self.reads_stdin else self.path, needs_heartbeat=self.silence > 0)
