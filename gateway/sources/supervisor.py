"""Runs every source in a task of its own, and restarts one that fails."""

import asyncio
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar
from feeds.market.times import SECOND
from feeds.notice import Notice, Via
from feeds.source import Counters, Source
from feeds.source_settings import SourceSettings
from feeds.transport.settings import WireSettings
from gateway.sources.coverage import Scope, scopes
from gateway.sources.link import SourceLink, StateStore
from gateway.sources.watch import CoverageWatch
from gateway.sources.worker import WorkerSource
from haltstate import Coverage, SourceHealth

TICK_SECONDS = 0.25
FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 30.0
SETTLED_SECONDS = 10.0  # A run that lasts this long starts the backoff afresh.


class _Added(SourceSettings, frozen=True, kw_only=True):
    """Stands in for the settings of a source that has no `[[source]]` table."""

    via: ClassVar[Via] = Via.VENDOR

    def __post_init__(self) -> None:
        """The daemon chooses these names, and may use those that it keeps from the user."""


class Supervisor:
    def __init__(
        self,
        settings: Sequence[SourceSettings],
        *,
        now: Callable[[], int],
        emit: Callable[[Sequence[Notice]], None],
        journal: StateStore,
        open_rows: Callable[[str], list[Notice]],
        bands: BandFilter,
        calendar: Calendar,
    ) -> None:
        self.counters: dict[str, Counters] = {}
        self._sources: dict[SourceLink, Source] = {}
        self.watch = CoverageWatch(self._sources)
        self._link = partial(
            SourceLink,
            now=now,
            emit=emit,
            journal=journal,
            open_rows=open_rows,
            calendar=calendar,
            changed=self.watch.check,
        )
        self._started = asyncio.Event()
        declared = scopes(settings)
        for source in settings:
            try:
                built = source.build(bands)  # Also for a worker, so that a bad secret or file stops the start.
                if isinstance(source, WireSettings) and source.worker:
                    built = WorkerSource(source, bands)
                self._keep(self._link(source, declared[source.name]), built)
            except InputError as error:
                raise InputError(f'source "{source.name}": {error}') from None

    def add(self, name: str, format: str, source: Source) -> None:
        """Before `run`: supervise a source that covers nothing and halts nothing, such as a symbol directory."""
        self._keep(self._link(_Added(name=name), Scope({}), format=format, journaled=False), source)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for link, source in self._sources.items():
                tasks.create_task(_supervise(link, source), name=f"source {link.name}")
            await asyncio.sleep(0)
            self._started.set()
            while True:
                await asyncio.sleep(TICK_SECONDS)
                for link in self._sources:
                    link.tick()
                self.watch.tick()

    async def started(self) -> None:
        """Wait until every source has had its first turn, in which the UDP ones bind their ports."""
        await self._started.wait()

    def health(self) -> dict[str, SourceHealth]:
        return {link.name: link.health() for link in self._sources}

    def coverage(self) -> dict[str, Coverage]:
        return self.watch.coverage()

    def _keep(self, link: SourceLink, source: Source) -> None:
        if link.name in self.counters:
            raise InputError(f'two sources are named "{link.name}"')
        self._sources[link] = source
        self.counters[link.name] = link.counters


async def _supervise(link: SourceLink, source: Source) -> None:
    clock = asyncio.get_running_loop().time
    delay = FIRST_RETRY_SECONDS
    while True:
        began = clock()
        error = await _run_once(link, source)
        if clock() - began >= SETTLED_SECONDS:
            delay = FIRST_RETRY_SECONDS
        why = str(error) or type(error).__name__
        if not isinstance(error, InputError | OSError):
            why = f"internal error: {type(error).__name__}"
            link.log("error", "source crashed", exc_info=error)
        # A server may well be closed outside its hours. Anything else is our fault, and an alarm until a retry holds.
        far_end = isinstance(error, ConnectionError | TimeoutError)
        link.failed(why, fault_until=0 if far_end else link.now() + round((delay + SETTLED_SECONDS) * SECOND))
        await asyncio.sleep(delay * random.uniform(0.75, 1))
        delay = min(2 * delay, LAST_RETRY_SECONDS)
        link.counters.restarts += 1


async def _run_once(link: SourceLink, source: Source) -> BaseException:
    try:
        await source.run(link)
    except (Exception, asyncio.CancelledError) as error:
        task = asyncio.current_task()
        if task is not None and task.cancelling():
            raise asyncio.CancelledError from error
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        return error
    return OSError("the source stopped by itself")
