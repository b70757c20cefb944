"""The `[[source]]` table of IEX's feeds."""

from typing import ClassVar

from feeds.iex.decoder import IexDecoder
from feeds.transport.settings import WireSettings
from feeds.wire.decoder import Decoder


class IexSettings(WireSettings, tag="iex", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = IexDecoder

    market: str = "IEXG"
