"""The `[[source]]` table of Cboe's feeds."""

from pathlib import Path
from typing import ClassVar

from feeds.cboe import snapshot as spin
from feeds.cboe.pitch import PitchDecoder
from feeds.transport.addresses import Server
from feeds.transport.logins import QuotaSettings, Urls, ascii_secret, check_name, check_secret, parse_servers
from feeds.transport.settings import WireSettings
from feeds.transport.snapshot import SnapshotService
from feeds.wire.decoder import Decoder


class SpinSettings(QuotaSettings, frozen=True, kw_only=True):
    units: dict[str, Urls]
    session_sub_id: str
    username: str
    password_env: str | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.servers()
        check_name("session_sub_id", self.session_sub_id, spin.SUB_ID_BYTES)
        check_name("username", self.username, spin.USERNAME_BYTES)
        check_secret("password", self.password_env, self.password_file)

    def servers(self) -> dict[int | None, tuple[Server, ...]]:
        if not self.units or not all(unit.isdecimal() and 0 < int(unit) < 256 for unit in self.units):
            raise ValueError('units must give each unit its spin server, like { 1 = "tcp://198.51.100.35:18001" }')
        return {int(unit): parse_servers(urls) for unit, urls in self.units.items()}


class PitchSettings(WireSettings, tag="pitch", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = PitchDecoder

    market: str = "BATS"
    snapshot: SpinSettings | None = None

    def snapshot_service(self) -> SnapshotService | None:
        if (login := self.snapshot) is None:
            return None
        what = f"the spin password of {self.name}"
        password = ascii_secret(what, login.password_env, login.password_file, spin.PASSWORD_BYTES)
        return SnapshotService(
            new_request=lambda live, _: spin.SpinRequest(login.session_sub_id, login.username, password, live),
            servers=login.servers(),
            login=tuple(login.servers().values()),
            daily_limit=login.limit(),
            conclude=spin.suspend_the_absent,
        )
