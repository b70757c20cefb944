"""What every `[[source]]` table has in common. Each format is a subclass, tagged with its name."""

import re
from typing import ClassVar

from msgspec import Struct

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.mics import parse_market
from feeds.market.ranges import SymbolRange
from feeds.market.schedule import ALWAYS, Schedule
from feeds.notice import DIRECTORY, LISTING_MARKETS, NO_MARKET, Via
from feeds.source import Source
from haltstate import CoverageLevel

MIN_SILENCE_SECONDS = 0.1
MAX_SILENCE_SECONDS = 7 * 86_400

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}")


class SourceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="format"):
    """A subclass sets `via`, and may redeclare a field to give it another default."""

    via: ClassVar[Via]

    name: str
    covers: tuple[str, ...] | None = None  # Listing markets. None is all that the format can carry.
    symbols: str = "A-Z"
    hours: str = ALWAYS
    silence: float = 0  # Seconds without a sign of life after which the source is down. 0 is never.

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name):
            raise ValueError(f'name "{self.name}" must be 1 to 64 letters, digits and . _ - @')
        if self.name in (DIRECTORY, Via.OPERATOR):
            raise ValueError(f'the name "{self.name}" is one that the gateway uses itself; choose another')
        for market in self.covers or ():
            check_mic("covers", market)
            if not self.carries(market):
                raise ValueError(f"covers names {market}, whose listings a {self.format} source does not carry")
        if self.silence != 0 and not MIN_SILENCE_SECONDS <= self.silence <= MAX_SILENCE_SECONDS:
            raise ValueError(
                f"silence must be from {MIN_SILENCE_SECONDS} to {MAX_SILENCE_SECONDS} seconds, or 0 for never"
            )
        SymbolRange.parse(self.symbols)
        self.schedule()

    @property
    def format(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def market(self) -> str:
        """The market that speaks on this source; on a page, its publisher."""
        return NO_MARKET

    def schedule(self) -> Schedule:
        return Schedule.parse(self.hours)

    def carries(self, listing_market: str) -> bool:
        return True

    def level_for(self, listing_market: str) -> CoverageLevel:
        if self.via in (Via.PAGE, Via.VENDOR):
            return CoverageLevel.REPORTED
        official = self.via is Via.SIP or self.market == listing_market
        return CoverageLevel.OFFICIAL if official else CoverageLevel.RELAYED

    def levels(self) -> dict[str, CoverageLevel]:
        """The voice that this source has for each listing market that it covers."""
        markets = filter(self.carries, LISTING_MARKETS) if self.covers is None else self.covers
        return {market: self.level_for(market) for market in markets}

    def build(self, bands: BandFilter) -> Source:
        """Opens nothing. Raises `InputError` if a secret or a file that the settings name cannot be read."""
        raise NotImplementedError


def check_mic(key: str, market: str) -> None:
    try:
        mic = parse_market(market)
    except InputError as error:
        raise ValueError(f"{key}: {error}") from None
    if mic != market:
        raise ValueError(f'{key}: write "{market}" as "{mic}"')
