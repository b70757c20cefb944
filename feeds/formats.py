"""The one table of formats. A new feed needs a folder of its own and a row here.

The rows name their parts as text, so that a command loads only what it uses.
"""

from collections.abc import Iterator
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple, cast

from feeds.transport.input_file import FileReader
from feeds.wire.decoder import Decoder

if TYPE_CHECKING:
    from feeds.source_settings import SourceSettings


class Format(NamedTuple):
    settings: str | None = None  # The class of its `[[source]]` table, if it can be read live.
    decoder: str | None = None  # Its `Decoder`, if it comes in datagrams. Captures are searched in this order.
    saved: str | None = None  # Its `FileReader`, if it has files of its own.


FORMATS = {
    "notices": Format("notices.settings:NoticesSettings", saved="notices.saved"),
    "utp": Format("utp.settings:UtpSettings", "utp.decoder:UtpDecoder"),
    "cta": Format("cta.settings:CtaSettings", "cta.decoder:CtaDecoder"),
    "itch": Format("nasdaq.settings:ItchSettings", "nasdaq.itch:ItchDecoder", "nasdaq.saved"),
    "nasdaq-basic": Format("nasdaq.settings:BasicSettings", "nasdaq.basic:BasicDecoder"),
    "iex": Format("iex.settings:IexSettings", "iex.decoder:IexDecoder"),
    "memoir": Format("memx.settings:MemoirSettings", "memx.memoir:MemoirDecoder"),
    "pillar": Format("nyse.settings:PillarSettings", "nyse.pillar:PillarDecoder"),
    "pitch": Format("cboe.settings:PitchSettings", "cboe.pitch:PitchDecoder"),
    "cboe-one": Format("cboe.settings:CboeOneSettings", "cboe.one:CboeOneDecoder"),
    "dbn": Format(saved="databento.saved"),
    "databento": Format("databento.settings:DatabentoSettings"),
    "alpaca": Format("alpaca.settings:AlpacaSettings", saved="alpaca.saved"),
    "nasdaq-rss": Format("pages.settings:NasdaqRssSettings", saved="pages.saved"),
    "nyse-csv": Format("pages.settings:NyseCsvSettings", saved="pages.saved"),
    "halts-csv": Format(saved="pages.saved"),
}


@cache
def decoders() -> dict[str, type[Decoder]]:
    return {name: resolve_name(f"feeds.{row.decoder}") for name, row in FORMATS.items() if row.decoder}


def identify(packet: bytes) -> str | None:
    """The format that a datagram can only be of."""
    return next((name for name, decoder in decoders().items() if decoder.detect(packet)), None)


@cache
def source_settings() -> "dict[str, type[SourceSettings]]":
    return {name: resolve_name(f"feeds.{row.settings}") for name, row in FORMATS.items() if row.settings}


def file_reader(format: str) -> FileReader | None:
    module = FORMATS[format].saved
    return cast(FileReader, resolve_name(f"feeds.{module}")) if module else None


def file_readers() -> Iterator[FileReader]:
    """In the table's order, each loaded only when it is reached."""
    return filter(None, map(file_reader, FORMATS))
