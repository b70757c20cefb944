"""The `[[source]]` table of the UTP feeds."""

from functools import partial
from typing import ClassVar

from feeds.market.ranges import SymbolRange
from feeds.notice import Via
from feeds.transport.logins import SoupSettings
from feeds.transport.settings import MoldSettings
from feeds.transport.snapshot import SnapshotService
from feeds.utp.decoder import UtpDecoder
from feeds.utp.snapshot import CHANNELS, DAILY_LIMIT, SnapShotRequest
from feeds.wire.decoder import Decoder


class UtpSettings(MoldSettings, tag="utp", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = UtpDecoder
    via: ClassVar[Via] = Via.SIP

    snapshot: SoupSettings | None = None

    @property
    def market(self) -> str:
        return "XNAS"

    def carries(self, listing_market: str) -> bool:
        return listing_market == "XNAS"

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        return SnapshotService(
            new_request=partial(SnapShotRequest, login.account(), SymbolRange.parse(self.symbols)),
            servers={None: login.servers()},
            login=(self.format, login.username),
            daily_limit=login.limit(DAILY_LIMIT, shared_by=CHANNELS if self.worker else 1),
            needs_lines=False,
        )
