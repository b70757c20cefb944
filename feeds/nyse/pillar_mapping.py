"""NYSE's daily symbol index mapping file, which names the indexes for a receiver that missed the morning."""

from typing import NamedTuple

from feeds.errors import InputError
from feeds.market.symbols import from_cms
from feeds.text.encodings import decode_text, peek_text

MAX_BYTES = 64 << 20

EXCHANGE_CODES = {
    "N": "XNYS",
    "A": "XASE",
    "P": "ARCX",
    "M": "XCHI",
    "Q": "XNAS",
    "Z": "BATS",
    "V": "IEXG",
    "L": "LTSE",
    "F": "TXSE",
}
_PUBLISHERS = {"N": "XNYS", "A": "XASE", "P": "ARCX", "M": "XCHI", "C": "XCIS"}
_LAYOUT = "symbol|CQS symbol|index|market|listing market|..."


class Mapped(NamedTuple):
    symbol: str
    listing_market: str | None
    at: int = 0  # When the feed said so; 0 for a file.


Mappings = dict[str, dict[int, Mapped]]  # By publishing market, then by index: markets may differ in their indexes.


class SharedMappings:
    """The mappings that all Pillar files of one run use."""

    def __init__(self) -> None:
        self.from_files: Mappings = {}
        self.learnt: Mappings = {}


def is_mapping(head: bytes) -> bool:
    lines = peek_text(head).lstrip().splitlines()[:2]
    # With its columns moved, a row of Nasdaq's directory may fit.
    if any("test issue" in line.lower() for line in lines):
        return False
    return any(_is_row(line.split("|")) for line in lines)


def read_mapping(data: bytes, name: str) -> Mappings:
    mappings: Mappings = {}
    for number, line in enumerate(decode_text(data, name).splitlines(), 1):
        cells = [cell.strip() for cell in line.split("|")]
        if not any(cells) or cells[0].lower() == "symbol":
            continue
        if not _is_row(cells):
            raise InputError(f"{name}, line {number}: not a row of NYSE's symbol index mapping file, {_LAYOUT}")
        try:
            mapped = Mapped(from_cms(cells[0]), EXCHANGE_CODES.get(cells[4]))
        except InputError as error:
            raise InputError(f"{name}, line {number}: {error}") from None
        mappings.setdefault(_PUBLISHERS[cells[3]], {})[int(cells[2])] = mapped
    if not mappings:
        raise InputError(f"{name} has no rows; expected NYSE's symbol index mapping file, {_LAYOUT}")
    return mappings


def _is_row(cells: list[str]) -> bool:
    return len(cells) >= 5 and cells[2].isdecimal() and len(cells[2]) <= 10 and cells[3] in _PUBLISHERS
