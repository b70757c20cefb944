"""The `[[source]]` table of Nasdaq's own feeds."""

from typing import ClassVar

from feeds.market.bands import BandFilter
from feeds.nasdaq import itch
from feeds.nasdaq.itch import ItchDecoder
from feeds.nasdaq.source import SoupSource
from feeds.source import Source
from feeds.transport.settings import MoldSettings, SoupSettings
from feeds.wire.decoder import Decoder


class ItchSettings(MoldSettings, tag="itch", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = ItchDecoder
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
