"""The `[[source]]` table of followed notices."""

from pathlib import Path
from typing import ClassVar, Literal

from feeds.market.bands import BandFilter
from feeds.notice import Via
from feeds.notices.source import NoticesSource
from feeds.source import Source
from feeds.source_settings import SourceSettings
from haltstate import CoverageLevel

STDIN = Path("-")


class NoticesSettings(SourceSettings, tag="notices", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.VENDOR  # Of its `source_up` and `source_down`. Each line has its own.

    path: Path
    level: Literal["official", "reported", "relayed"] = "reported"

    @property
    def reads_stdin(self) -> bool:
        return self.path == STDIN

    def level_for(self, listing_market: str) -> CoverageLevel:
        return CoverageLevel(self.level)

    def build(self, bands: BandFilter) -> Source:
        return NoticesSource(self.name, None if self.reads_stdin else self.path, needs_heartbeat=self.silence > 0)
