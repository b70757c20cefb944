"""The `[[source]]` table of Alpaca's status stream."""

from pathlib import Path
from typing import ClassVar
from urllib.parse import urlsplit

from feeds.market.bands import BandFilter
from feeds.notice import Via
from feeds.source import Source
from feeds.source_settings import SourceSettings
from feeds.transport.secrets import read_secret
from feeds.transport.urls import check_url, is_loopback
from haltstate import CoverageLevel

# By the last part of the URL.
_NO_COVERAGE = {
    "delayed_sip": "is 15 minutes late",
    "test": "carries only a test symbol",
    "boats": "carries only an overnight venue",
    "overnight": "carries only an overnight venue",
}


class AlpacaSettings(SourceSettings, tag="alpaca", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.VENDOR

    url: str = "wss://stream.data.alpaca.markets/v2/sip"
    key_env: str | None = None
    key_file: Path | None = None
    secret_env: str | None = None
    secret_file: Path | None = None
    bands: bool = False
    timeout: float = 10
    proxy: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_url("url", self.url, ("wss", "ws"))
        if self.url.lower().startswith("ws:") and not is_loopback(self.url):
            raise ValueError("url must begin wss://, or the secret would cross the network in the clear")
        if self.proxy is not None:
            check_url("proxy", self.proxy)
        if not 0 < self.timeout <= 3600:
            raise ValueError("timeout must be above 0 and at most 3600 seconds")

    @property
    def no_coverage(self) -> str | None:
        """Why the stream cannot vouch for any market. Its halts are obeyed all the same."""
        stream = urlsplit(self.url).path.rstrip("/").rpartition("/")[2].lower()
        why = _NO_COVERAGE.get(stream)
        return why and f"Alpaca's {stream} stream {why}, so it gives no coverage; use v2/sip"

    def levels(self) -> dict[str, CoverageLevel]:
        return {} if self.no_coverage else super().levels()

    def build(self, bands: BandFilter) -> Source:
        from feeds.alpaca.decoder import AlpacaDecoder
        from feeds.alpaca.source import AlpacaStream, Endpoint

        key = _credential(self.key_env, self.key_file, "APCA_API_KEY_ID")
        secret = _credential(self.secret_env, self.secret_file, "APCA_API_SECRET_KEY")
        endpoint = Endpoint(self.url, self.timeout, self.proxy, self.bands, self.no_coverage)
        return AlpacaStream(endpoint, key, secret, AlpacaDecoder(self.name, bands))


def _credential(env: str | None, file: Path | None, usual_env: str) -> str:
    return read_secret(env or (None if file else usual_env), file) or ""
