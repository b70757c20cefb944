"""The `[[source]]` table of MEMOIR feeds."""

from typing import ClassVar

from feeds.memx.memoir import MemoirDecoder
from feeds.transport.settings import WireSettings
from feeds.wire.decoder import Decoder


class MemoirSettings(WireSettings, tag="memoir", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = MemoirDecoder
    market: str = "MEMX"  # Any market: other exchanges run on MEMX's technology.
