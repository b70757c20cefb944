"""The `[[source]]` table of Cboe's feeds."""

from typing import ClassVar

from feeds.cboe.pitch import PitchDecoder
from feeds.transport.settings import WireSettings
from feeds.wire.decoder import Decoder


class PitchSettings(WireSettings, tag="pitch", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = PitchDecoder

    market: str = "BATS"
