"""The `[[source]]` table of Cboe's feeds."""

from pathlib import Path
from typing import ClassVar

from msgspec import Struct

from feeds.cboe import one_session
from feeds.cboe import snapshot as spin
from feeds.cboe.one import CboeOneDecoder
from feeds.cboe.pitch import PitchDecoder
from feeds.cboe.source import CboeOneSource
from feeds.market.bands import BandFilter
from feeds.source import Source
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


class TcpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str
    session_sub_id: str
    username: str
    password_env: str | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        Server.parse(self.url, "tcp")
        check_name("session_sub_id", self.session_sub_id, spin.SUB_ID_BYTES)
        check_name("username", self.username, spin.USERNAME_BYTES)
        check_secret("password", self.password_env, self.password_file)


class CboeOneSettings(WireSettings, tag="cboe-one", frozen=True, kw_only=True):
    decoder_type: ClassVar[type[Decoder]] = CboeOneDecoder

    tcp: TcpSettings | None = None

    @property
    def market(self) -> str:
        """Of its four books, only BZX lists."""
        return CboeOneDecoder.default_market

    def check_lines(self) -> None:
        if self.tcp is None:
            super().check_lines()
        elif self.lines:
            raise ValueError("tcp carries the whole feed; leave out lines, or add a source")

    def build(self, bands: BandFilter) -> Source:
        if (tcp := self.tcp) is None:
            return super().build(bands)
        password = ascii_secret(f"the password for {tcp.url}", tcp.password_env, tcp.password_file, spin.PASSWORD_BYTES)
        login = one_session.login(tcp.session_sub_id, tcp.username, password)
        return CboeOneSource(server=Server.parse(tcp.url, "tcp"), login=login, new_decoder=self.decoder(bands))
