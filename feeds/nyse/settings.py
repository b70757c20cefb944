"""The `[[source]]` table of NYSE's Pillar feeds."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import ClassVar

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.reasons import CTA_REVISION, CtaRevision
from feeds.nyse import pillar_mapping
from feeds.nyse.pillar import PillarDecoder
from feeds.transport.settings import WireSettings
from feeds.wire.decoder import Decoder


class PillarSettings(WireSettings, tag="pillar", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = PillarDecoder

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
