"""The `[[source]]` tables of the public pages."""

from datetime import date, timedelta
from typing import ClassVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from feeds.market.bands import BandFilter
from feeds.pages import lists, rss
from feeds.pages.polling import PollingSettings
from feeds.pages.rows import Page
from feeds.source import Source

NASDAQ_RSS = "https://www.nasdaqtrader.com/rss.aspx?feed=tradehalts"
NYSE_CSV = "https://www.nyse.com/api/trade-halts/current/download"
DEFAULT_DIRECTORY = "https://www.nasdaqtrader.com/dynamic/SymDir/nasdaqtraded.txt"

HISTORY_DAYS = timedelta(30)  # Enough for the later rows of a chain. NYSE is said to cut wide ranges short.


class PageSettings(PollingSettings, frozen=True, kw_only=True):
    def build(self, bands: BandFilter) -> Source:
        from feeds.pages.source import Poller

        return Poller(self)


class NasdaqRssSettings(PageSettings, tag="nasdaq-rss", frozen=True, kw_only=True):
    min_interval: ClassVar[int] = 60  # What Nasdaq asks for.

    url: str = NASDAQ_RSS

    @property
    def market(self) -> str:
        return rss.PUBLISHER

    def decode(self, data: bytes, name: str) -> Page:
        return rss.decode(data, name)

    def archive_url(self, day: date, today: date) -> str | None:
        return _with_query(self.history_url or self.url, haltdate=f"{day:%m%d%Y}")


class NyseCsvSettings(PageSettings, tag="nyse-csv", frozen=True, kw_only=True):
    min_interval: ClassVar[int] = 15  # NYSE states no limit.

    url: str = NYSE_CSV

    @property
    def market(self) -> str:
        return lists.NYSE

    def decode(self, data: bytes, name: str) -> Page:
        return lists.decode_nyse(data, name)

    def archive_url(self, day: date, today: date) -> str | None:
        parts = urlsplit(self.url)
        above, current, below = parts.path.rpartition("current")
        if not (self.history_url or current):
            return None
        url = self.history_url or parts._replace(path=f"{above}historical{below}").geturl()
        return _with_query(url, haltDateFrom=str(day), haltDateTo=str(max(day, min(today, day + HISTORY_DAYS))))


def default_sources() -> list[NasdaqRssSettings | NyseCsvSettings]:
    """Both pages, since each misses halts that the other has."""
    return [NasdaqRssSettings(name="nasdaq-page"), NyseCsvSettings(name="nyse-page")]


def _with_query(url: str, **query: str) -> str:
    parts = urlsplit(url)
    return parts._replace(query=urlencode(dict(parse_qsl(parts.query, keep_blank_values=True)) | query)).geturl()
