"""The `[[source]]` table of the UTP feeds."""

from typing import ClassVar

from feeds.notice import Via
from feeds.transport.settings import MoldSettings
from feeds.utp.decoder import UtpDecoder
from feeds.wire.decoder import Decoder


class UtpSettings(MoldSettings, tag="utp", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = UtpDecoder
    via: ClassVar[Via] = Via.SIP
    wanted: ClassVar[bytes] = bytes(range(256))  # The first byte is only a version.

    @property
    def market(self) -> str:
        return "XNAS"

    def carries(self, listing_market: str) -> bool:
        return listing_market == "XNAS"
