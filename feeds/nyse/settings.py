"""The `[[source]]` table of NYSE's Pillar feeds."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import ClassVar

from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.reasons import CTA_REVISION, CtaRevision
from feeds.market.schedule import Schedule
from feeds.nyse import pillar_mapping
from feeds.nyse.pillar import PillarDecoder
from feeds.nyse.snapshot import CHANNELS, DAILY_LIMIT, SOURCE_ID_BYTES, RefreshRequest
from feeds.transport.addresses import Line
from feeds.transport.logins import ServerSettings, check_name
from feeds.transport.settings import WireSettings
from feeds.transport.snapshot import SnapshotService
from feeds.wire.decoder import Decoder
from haltstate import CoverageLevel


class RefreshSettings(ServerSettings, frozen=True, kw_only=True):
    lines: tuple[str, ...]  # The channel's refresh groups.
    source_id: str
    product: int
    channel: int

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("source_id", self.source_id, SOURCE_ID_BYTES)
        if not 0 < len(self.groups()) <= 2:
            raise ValueError("lines must hold the channel's one or two refresh groups")
        if not (0 < self.product < 256 and 0 < self.channel < 256):
            raise ValueError("product and channel must be from 1 to 255")

    def groups(self) -> list[Line]:
        return [Line.parse(line) for line in self.lines]


class PillarSettings(WireSettings, tag="pillar", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = PillarDecoder

    market: str = "XNYS"
    bqt: bool = False  # The feed carries all of NYSE's markets.
    mapping: Path | None = None
    revision: CtaRevision = CTA_REVISION
    snapshot: RefreshSettings | None = None

    def check_lines(self) -> None:
        super().check_lines()
        if self.snapshot and set(self.snapshot.groups()) & set(map(Line.parse, self.lines)):
            raise ValueError("a refresh group has numbers of its own; name it in snapshot.lines alone")

    def level_for(self, listing_market: str) -> CoverageLevel:
        if self.bqt and listing_market in PillarDecoder.markets:
            return CoverageLevel.OFFICIAL
        return super().level_for(listing_market)

    def schedule(self) -> Schedule:
        """BQT runs as long as Arca, the first of its markets to open and the last to close."""
        return replace(self, market="ARCX", bqt=False).schedule() if self.bqt else super().schedule()

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        return SnapshotService(
            new_request=lambda live, _: RefreshRequest(login.source_id, login.product, login.channel, live),
            servers={None: login.servers()},
            login=(self.format, login.source_id),
            daily_limit=login.limit(DAILY_LIMIT, shared_by=CHANNELS if self.worker else 1),
            groups=login.groups(),
            needs_lines=False,  # On a quiet channel, heartbeats alone do not say where the sequence stands.
        )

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
