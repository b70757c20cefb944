"""How a page is polled: the keys that the pages' `[[source]]` tables have in common."""

from datetime import date
from typing import ClassVar

from feeds.notice import Via
from feeds.pages.rows import Page
from feeds.source_settings import SourceSettings
from feeds.transport.urls import check_url, is_loopback

DEFAULT_MAX_AGE = 600  # NYSE's cache may hold a page for five minutes.


class PollingSettings(SourceSettings, frozen=True, kw_only=True):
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
