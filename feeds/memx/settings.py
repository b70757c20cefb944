"""The `[[source]]` table of MEMOIR feeds."""

from typing import ClassVar

from feeds.memx.memoir import MemoirDecoder
from feeds.memx.snapshot import MAX_LOGIN_BYTES, MemxRequest
from feeds.transport.logins import PasswordSettings, check_name
from feeds.transport.settings import WireSettings
from feeds.transport.snapshot import SnapshotService
from feeds.wire.decoder import Decoder


class MemxLogin(PasswordSettings, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("username", self.username, MAX_LOGIN_BYTES // 2)
        if ":" in self.username:
            raise ValueError("username must not hold a colon; give the password by password_env or password_file")


class MemoirSettings(WireSettings, tag="memoir", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = MemoirDecoder
    market: str = "MEMX"  # Any market: other exchanges run on MEMX's technology.
    snapshot: MemxLogin | None = None

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        password = login.password(MAX_LOGIN_BYTES - len(f"{login.username}:"))
        return SnapshotService(
            new_request=lambda live, _: MemxRequest(login.username, password, live),
            servers={None: login.servers()},
            login=(login.servers(), login.username),
            daily_limit=login.limit(),
        )
