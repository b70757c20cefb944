"""A symbol directory as a live source: a file that is read again when it changes, or a URL fetched once a day."""

import asyncio
import hashlib
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import time, timedelta
from pathlib import Path

from msgspec import DecodeError, msgpack
from msgspec.structs import replace

from feeds.directory.changes import Entries, changed_listings, entries_of
from feeds.directory.nasdaq_trader import MAX_BYTES, read_directory
from feeds.errors import InputError
from feeds.market.times import new_york, new_york_date
from feeds.notice import Notice
from feeds.source import Link
from feeds.transport.urls import host_of

REFRESH = time(3, 30)  # New York. After the evening's rebuild, and before the early session.
CHECK_SECONDS = 60
MAX_BACKOFF_SECONDS = 900
TIMEOUT_SECONDS = 60
BATCH = 500  # Notices between turns of the event loop.


def is_url(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


class DirectorySource:
    def __init__(
        self, location: str, cache_dir: Path, sleep: Callable[[float], Awaitable[None]] = asyncio.sleep
    ) -> None:
        self._url = location if is_url(location) else None
        cached = cache_dir / f"directory-{hashlib.sha256(location.encode()).hexdigest()[:16]}.txt"
        self._path = cached if self._url else Path(location)
        self._sleep = sleep
        self.companies: dict[str, str] = {}  # By symbol, from the copy that was read last.
        self._as_of: int | None = None  # When the copy that was read last was written.

    async def run(self, link: Link) -> None:
        if self._url:
            with suppress(InputError):  # The cache serves until the host answers, and a bad one is fetched anew.
                await self._read_file(link)
        wait = CHECK_SECONDS
        while True:
            try:
                await (self._download(link, self._url) if self._url else self._read_file(link))
            except InputError as error:
                link.counters.errors += 1
                link.failed(f"{error}; the last copy is still in use" if self._as_of else str(error))
                await self._sleep(wait)
                wait = min(2 * wait, MAX_BACKOFF_SECONDS) if self._url else wait
            else:
                link.heard()
                wait = CHECK_SECONDS
                await self._sleep(wait)

    async def _read_file(self, link: Link) -> None:
        try:
            written_at = self._path.stat().st_mtime_ns
            if written_at == self._as_of:
                return
            listings = await asyncio.to_thread(self._load)
        except OSError as error:
            raise InputError(f"cannot read the directory {self._path}: {error.strerror}") from None
        await self._take(link, listings)
        self._as_of = written_at

    def _load(self) -> list[Notice]:
        with self._path.open("rb") as file:
            return read_directory(file.read(MAX_BYTES + 1), str(self._path))

    async def _download(self, link: Link, url: str) -> None:
        from feeds.transport.http import fetch

        now = link.now()
        if self._as_of is not None and _last_refresh(now) <= self._as_of <= now:
            return
        body = (await fetch(url, timeout=TIMEOUT_SECONDS)).body
        await self._take(link, await asyncio.to_thread(read_directory, body, f"the answer of {host_of(url)}"))
        self._as_of = now
        try:
            await asyncio.to_thread(self._store, body, now)
        except OSError as error:
            link.error(f"cannot cache the directory in {self._path.parent}: {error.strerror}")

    async def _take(self, link: Link, listings: list[Notice]) -> None:
        self.companies = {each.symbol: each.company for each in listings if each.symbol and each.company}
        await _emit_changes(link, listings)

    def _store(self, body: bytes, now: int) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        partial = self._path.with_suffix(".partial")
        partial.write_bytes(body)
        os.utime(partial, ns=(now, now))
        partial.replace(self._path)


def _last_refresh(now: int) -> int:
    today = new_york_date(now)
    return at if (at := new_york(today, REFRESH)) <= now else new_york(today - timedelta(1), REFRESH)


async def _emit_changes(link: Link, listings: list[Notice]) -> None:
    """Only what has changed, or the journal would grow by the whole directory each day."""
    try:
        known = msgpack.decode(link.recall() or b"", type=Entries)
    except DecodeError:
        known = {}
    entries, changed = entries_of(listings), changed_listings(known, listings)
    link.counters.packets += 1
    link.counters.messages += len(listings)
    for start in range(0, len(changed), BATCH):
        now = link.now()
        at = min(changed[start].at, now)  # The footer names no zone, and a listing must not wait for its time.
        link.emit([replace(listing, at=at, sent_at=at, received_at=now) for listing in changed[start : start + BATCH]])
        await asyncio.sleep(0)
    if entries != known:
        link.remember(msgpack.encode(entries))
