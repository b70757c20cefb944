"""A public page as a live source: one request each interval, for the page or for a look-up in its archive."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import date

from msgspec import DecodeError, Struct, msgpack
from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.times import SECOND, new_york_date
from feeds.notice import Kind, Notice, Position
from feeds.pages import lists, rss
from feeds.pages.polling import DEFAULT_MAX_AGE, PollingSettings
from feeds.pages.rows import Page, Row
from feeds.pages.search import Search
from feeds.pages.tracker import Tracker, halted_symbols
from feeds.source import Link
from feeds.transport.http import FetchError, Response, fetch, whole_seconds
from feeds.transport.urls import host_of, is_loopback

MAX_BACKOFF_INTERVALS = 5
MAX_RETRY_AFTER = 3600


class _Memory(Struct):
    """What outlives a restart."""

    not_before: int = 0  # The earliest time for the next request.
    rows: list[Row] = []
    sequence: int = 0  # Orders the versions of a row, even if the clock steps back.


class Poller:
    def __init__(self, settings: PollingSettings, sleep: Callable[[float], Awaitable[None]] = asyncio.sleep) -> None:
        self._settings = settings
        self._sleep = sleep

    async def run(self, link: Link) -> None:
        await _Run(self._settings, link, self._sleep).run()


class _Run:
    def __init__(self, settings: PollingSettings, link: Link, sleep: Callable[[float], Awaitable[None]]) -> None:
        self._settings, self._link, self._sleep = settings, link, sleep
        try:
            self._memory = msgpack.decode(link.recall() or b"", type=_Memory)
        except DecodeError:
            self._memory = _Memory()
        self._tracker = Tracker(settings.name, settings.market, self._memory.rows, self._held(), link.now())
        self._search = Search()
        self._built_at = self._built_seen_at = 0  # Of the newest page so far.
        self._faults: set[str] = set()

    async def run(self) -> None:
        interval, failures = self._settings.interval, 0
        if (early := (self._memory.not_before - self._link.now()) / SECOND) > 0:
            await self._sleep(min(early, interval))
        while True:
            try:
                await self._poll()
            except InputError as error:
                self._link.counters.errors += 1
                self._link.failed(str(error))
                await self._pause(error, min(2**failures, MAX_BACKOFF_INTERVALS))
                failures = min(failures + 1, MAX_BACKOFF_INTERVALS)
                continue
            failures = 0
            await self._sleep(interval)
            if due := self._search.take():
                await self._look_up(*due)

    async def _poll(self) -> None:
        link, tracker = self._link, self._tracker
        asked_at = link.now()
        page, response = await self._get(self._settings.url)
        now = link.now()
        age = self._age(page, response, now)
        self._report(page)
        held = self._held()
        self._emit(tracker.changes(page, held, now))
        # An old page's halts are still worth stopping on. What it leaves out means nothing.
        if age > (self._settings.max_age or DEFAULT_MAX_AGE):
            raise InputError(
                f"{host_of(self._settings.url)} sent a stale page, {age:,} seconds old; or our clock is off"
            )
        still_held = self._held()
        self._emit(tracker.doubts(page, still_held, now))
        missing = tracker.missing(page, still_held) + self._doubted_elsewhere(page, now)
        self._search.polled(missing, overtaken=tracker.missing(page, held))
        link.heard()
        if page.rejected:
            link.incomplete()
        else:
            link.complete(_content_time(page, response, asked_at))

    async def _look_up(self, day: date, wanted: list[Notice]) -> None:
        url = self._settings.archive_url(day, new_york_date(self._link.now()))
        if url is None:
            self._link.error(f"cannot look up how {wanted[0].symbol} ended; set history_url")
            return
        try:
            archive, _ = await self._get(url)
        except InputError as error:
            self._link.error(f"the look-up of {day} failed: {error}")
            await self._pause(error, 1)
        else:
            self._emit(self._tracker.endings(archive, wanted, self._link.now()))
            await self._sleep(self._settings.interval)

    async def _get(self, url: str) -> tuple[Page, Response]:
        settings, name = self._settings, f"the answer of {host_of(url)}"
        if settings.is_remote:  # Before the request, so that not even a crash loop can exceed the polite rate.
            self._memory.not_before = self._link.now() + round(settings.interval * SECOND)
            self._link.remember(msgpack.encode(self._memory, enc_hook=int))
        self._link.counters.packets += 1
        response = await fetch(url, timeout=settings.timeout, proxy=settings.proxy)
        page = await asyncio.to_thread(settings.decode, response.body, name)
        if page.cut:
            raise InputError(f"{name} is cut short")
        self._link.counters.messages += len(page.rows())
        return page, response

    def _age(self, page: Page, response: Response, now: int) -> int:
        """In seconds. Raises InputError for a page older than one already read, whose rows would undo newer ones."""
        stamp = page.built_at or rss.http_time(response.headers.get("Last-Modified"))
        if stamp is not None:
            if stamp < min(self._built_at, self._built_seen_at):
                raise InputError(f"{host_of(self._settings.url)} sent a stale page, older than the one before")
            if stamp != self._built_at:
                self._built_at, self._built_seen_at = stamp, now
        cached = whole_seconds(response.headers.get("Age"))
        if (sent_at := rss.http_time(response.headers.get("Date"))) is not None:
            cached = max(cached, (now - max(sent_at, page.built_at or 0)) // SECOND)  # Not every cache sends Age.
        if page.built_at is None:  # Last-Modified gives no age: nothing changes all weekend.
            return cached
        # A server on this machine may be playing back saved pages. Those go stale only by standing still.
        played_back = self._settings.max_age is None and is_loopback(self._settings.url)
        return max(cached, (now - (self._built_seen_at if played_back else page.built_at)) // SECOND)

    def _doubted_elsewhere(self, page: Page, now: int) -> list[Notice]:
        """Rows that have left the other publisher's page. Our archive may have the end that theirs lacks."""
        other = lists.NYSE if self._settings.market == rss.PUBLISHER else rss.PUBLISHER
        halted = halted_symbols(page, now)
        return [row for row in self._link.open_rows(other) if row.doubtful and row.symbol not in halted]

    def _held(self) -> list[Notice]:
        return self._link.open_rows(self._settings.market)

    def _emit(self, notices: list[Notice]) -> None:
        if notices:
            self._memory.sequence = max(self._memory.sequence + 1, self._link.now())
            position = Position("", 0, self._memory.sequence)
            self._link.emit([replace(each, position=position) if each.kind is Kind.HALT else each for each in notices])
            self._memory.rows = self._tracker.rows()
            self._link.remember(msgpack.encode(self._memory, enc_hook=int))

    def _report(self, page: Page) -> None:
        """Each fault once, though its row stays on the page and moves down it."""
        faults = {fault.partition(": ")[2]: fault for fault in page.faults}
        for cause in faults.keys() - self._faults:
            self._link.error(faults[cause])
        self._faults = set(faults)

    async def _pause(self, error: InputError, intervals: int) -> None:
        asked = min(error.retry_after, MAX_RETRY_AFTER) if isinstance(error, FetchError) else 0
        await self._sleep(max(intervals * self._settings.interval, asked))


def _content_time(page: Page, response: Response, asked_at: int) -> int:
    """The oldest that the content can be. A cache may have held it, and the server's clock may be ahead of ours."""
    by_our_clock = asked_at - whole_seconds(response.headers.get("Age")) * SECOND
    return min(by_our_clock, page.built_at or rss.http_time(response.headers.get("Date")) or by_our_clock)
