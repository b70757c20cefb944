"""The `[[source]]` table of Nasdaq's own feeds."""

from typing import ClassVar

from feeds.market.bands import BandFilter
from feeds.nasdaq import itch
from feeds.nasdaq.basic import BasicDecoder
from feeds.nasdaq.itch import ItchDecoder
from feeds.nasdaq.snapshot import GlimpseRequest
from feeds.nasdaq.source import SoupSource
from feeds.source import Source
from feeds.transport.logins import SoupSettings
from feeds.transport.settings import MoldSettings
from feeds.transport.snapshot import SnapshotService
from feeds.wire.decoder import Decoder


class ItchSettings(MoldSettings, tag="itch", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = ItchDecoder
    first_bytes: ClassVar[bytes] = itch.WANTED + itch.SESSIONS  # Of the messages worth decoding, over SoupBinTCP.

    market: str = "XNAS"
    snapshot: SoupSettings | None = None
    soup: SoupSettings | None = None

    def check_lines(self) -> None:
        if self.soup is None:
            super().check_lines()
        elif self.lines or self.rerequest or self.snapshot:
            raise ValueError("soup carries the whole feed; leave out lines, rerequest and snapshot, or add a source")
        elif len(self.soup.servers()) > 1 or self.soup.daily_limit:
            raise ValueError("soup takes one url and no daily_limit; for a second server, add a source")

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        account = login.account()
        return SnapshotService(
            new_request=lambda live, _: GlimpseRequest(account, live),
            servers={None: login.servers()},
            login=(login.servers(), login.username),
            daily_limit=login.limit(),
            needs_lines=False,
        )

    def build(self, bands: BandFilter) -> Source:
        if self.soup is None:
            return super().build(bands)
        return SoupSource(
            server=self.soup.servers()[0],
            account=self.soup.account(),
            new_decoder=self.decoder(bands),
            wanted=frozenset(self.first_bytes),
        )


class BasicSettings(ItchSettings, tag="nasdaq-basic", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = BasicDecoder
    first_bytes: ClassVar[bytes] = itch.WANTED + bytes(range(ord("A")))  # The older layout starts with a number.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covers is None:
            raise ValueError(
                "nasdaq-basic is split into channels by listing market, so covers must name those of this channel, "
                'like covers = ["XNAS"]'
            )

    def check_lines(self) -> None:
        if self.snapshot:
            raise ValueError("nasdaq-basic has no snapshot service; use soup, which replays the day")
        super().check_lines()
