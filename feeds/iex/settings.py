"""The `[[source]]` table of IEX's feeds."""

from pathlib import Path
from typing import ClassVar

from feeds.iex.decoder import IexDecoder
from feeds.iex.snapshot import DAILY_LIMIT, TOKEN_BYTES, SnapRequest
from feeds.transport.logins import ServerSettings, ascii_secret, check_secret
from feeds.transport.settings import WireSettings
from feeds.transport.snapshot import SnapshotService
from feeds.wire.decoder import Decoder


class SnapSettings(ServerSettings, frozen=True, kw_only=True):
    token_env: str | None = None
    token_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_secret("token", self.token_env, self.token_file)


class IexSettings(WireSettings, tag="iex", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = IexDecoder

    market: str = "IEXG"
    snapshot: SnapSettings | None = None

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        token = ascii_secret(f"the SNAP token of {self.name}", login.token_env, login.token_file, TOKEN_BYTES)
        return SnapshotService(
            new_request=lambda live, _: SnapRequest(token, live),
            servers={None: login.servers()},
            login=(self.format, token),
            daily_limit=login.limit(DAILY_LIMIT),
        )
