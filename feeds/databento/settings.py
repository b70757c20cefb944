"""The `[[source]]` table of Databento's live status stream."""

from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

from feeds.databento.publishers import DATASETS, SIP_DATASET
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.notice import NO_MARKET, Via
from feeds.source import Source
from feeds.source_settings import SourceSettings
from feeds.transport.addresses import Server
from feeds.transport.secrets import read_secret
from haltstate import CoverageLevel

PORT = 13_000
KEY_LENGTH = 32


class DatabentoSettings(SourceSettings, tag="databento", frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.DIRECT

    dataset: str
    key_env: str | None = None
    key_file: Path | None = None
    server: str | None = None
    timeout: float = 15

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dataset not in DATASETS:
            raise ValueError(f"dataset must be one with the statuses of US stocks: {', '.join(DATASETS)}")
        if not 0 < self.timeout <= 3600:
            raise ValueError("timeout must be above 0 and at most 3600 seconds")
        self.address()

    @property
    def market(self) -> str:
        return NO_MARKET if self.dataset == SIP_DATASET else self.dataset[:4]

    def level_for(self, listing_market: str) -> CoverageLevel:
        # A record of the SIPs' dataset need not name the listing market, and is then only a report.
        return CoverageLevel.REPORTED if self.dataset == SIP_DATASET else super().level_for(listing_market)

    def address(self) -> Server:
        if self.server is not None:
            return Server.parse(self.server, "tcp")
        return Server(f"{self.dataset.lower().replace('.', '-')}.lsg.databento.com", PORT)

    def build(self, bands: BandFilter) -> Source:
        if find_spec("databento_dbn") is None:
            raise InputError("Databento needs an extra: pip install 'halt-gateway[dbn]'")
        from feeds.databento.source import DatabentoSource

        key = read_secret(self.key_env or (None if self.key_file else "DATABENTO_API_KEY"), self.key_file) or ""
        # The login sends the last five characters in the clear, so some other secret must not get that far.
        if len(key) != KEY_LENGTH or not key.startswith("db-"):
            raise InputError(f"the key is not a Databento API key, which has {KEY_LENGTH} characters and begins db-")
        return DatabentoSource(
            name=self.name,
            server=self.address(),
            dataset=self.dataset,
            key=key,
            timeout=self.timeout,
            calendar=bands.calendar,
        )
