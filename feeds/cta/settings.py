"""The `[[source]]` table of the CTA feeds."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from feeds.cta.decoder import CtaDecoder
from feeds.market.bands import BandFilter
from feeds.market.reasons import CTA_REVISION, CtaRevision
from feeds.notice import Via
from feeds.transport.settings import WireSettings
from feeds.wire.decoder import Decoder


class CtaSettings(WireSettings, tag="cta", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = CtaDecoder
    via: ClassVar[Via] = Via.SIP

    silence: float = 25  # Line Integrity comes every 10 s.
    revision: CtaRevision = CTA_REVISION

    def carries(self, listing_market: str) -> bool:
        return listing_market != "XNAS"

    def decoder(self, bands: BandFilter) -> Callable[[], Decoder]:
        return partial(CtaDecoder, self.name, bands=bands, revision=self.revision)
