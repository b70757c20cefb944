"""The wire formats, by name."""

from feeds.wire.cta import CtaDecoder
from feeds.wire.format import Decoder
from feeds.wire.iex import IexDecoder
from feeds.wire.itch import ItchDecoder
from feeds.wire.memoir import MemoirDecoder
from feeds.wire.pillar import PillarDecoder
from feeds.wire.pitch import PitchDecoder
from feeds.wire.utp import UtpDecoder

DECODERS: dict[str, type[Decoder]] = {
    decoder.format: decoder
    for decoder in (UtpDecoder, CtaDecoder, ItchDecoder, IexDecoder, MemoirDecoder, PillarDecoder, PitchDecoder)
}
