"""The `[[source]]` tables of the public pages."""

from datetime import date, timedelta
from typing import ClassVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from feeds.bands import BandFilter
from feeds.live.settings import SourceSettings
from feeds.notice import Via
from feeds.pages import lists, rss
from feeds.pages.rows import Page
from feeds.source import Source
from feeds.urls import check_url, is_loopback

NASDAQ_RSS = "https://www.nasdaqtrader.com/rss.aspx?feed=tradehalts"
NYSE_CSV = "https://www.nyse.com/api/trade-halts/current/download"
DEFAULT_DIRECTORY = "https://www.nasdaqtrader.com/dynamic/SymDir/nasdaqtraded.txt"

DEFAULT_MAX_AGE = 600  # NYSE's cache may hold a page for five minutes.
HISTORY_DAYS = timedelta(30)  # Enough for the later rows of a chain. NYSE is said to cut wide ranges short.


class PageSettings(SourceSettings, frozen=True, kw_only=True):
    via: ClassVar[Via] = Via.PAGE
    min_interval: ClassVar[int]  # For any host but this machine.

    url: str
    history_url: str | None = None  # Where vanished rows are looked up. None derives it from `url`.
    interval: float = 60
    timeout: float = 20
    max_age: float | None = None
    proxy: str | None = None
    silence: float = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, url in (("url", self.url), ("history_url", self.history_url), ("proxy", self.proxy)):
            if url is not None:
                check_url(key, url)
        for key, seconds in (("interval", self.interval), ("timeout", self.timeout), ("max_age", self.max_age)):
            if seconds is not None and not 0 < seconds <= 86_400:
                raise ValueError(f"{key} must be above 0 and at most 86400 seconds")
        if self.is_remote and self.interval < self.min_interval:
            raise ValueError(f"interval must be at least {self.min_interval} seconds, unless the URLs are on loopback")
        if 0 < self.silence <= 2 * self.interval:
            raise ValueError("silence must be over twice the interval, since a look-up takes the turn of a poll")

    @property
    def is_remote(self) -> bool:
        return not all(map(is_loopback, (self.url, self.history_url or self.url)))

    def decode(self, data: bytes, name: str) -> Page:
        raise NotImplementedError

    def archive_url(self, day: date, today: date) -> str | None:
        """Where the halts that began on this day are, or None if that is not known."""
        raise NotImplementedError

    def build(self, bands: BandFilter) -> Source:
        from feeds.pages.poller import Poller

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
