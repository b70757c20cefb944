"""Runs every source in a task of its own, and restarts one that fails."""

import asyncio
import random
from collections.abc import Callable, Mapping, Sequence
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
from gateway.cancellation import raise_if_cancelled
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
        self._group = asyncio.TaskGroup()
        self._tasks: dict[SourceLink, asyncio.Task[None]] = {}
        self._configured = {source.name: source for source in settings}
        declared = scopes(settings)
        for source in settings:
            self._keep(self._link(source, declared[source.name]), build(source, bands))

    def add(self, name: str, format: str, source: Source) -> None:
        """Before `run`: supervise a source that covers nothing and halts nothing, such as a symbol directory."""
        self._keep(self._link(_Added(name=name), Scope({}), format=format, journaled=False), source)

    async def run(self) -> None:
        async with self._group:
            self._start_the_new()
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

    async def reconfigure(self, settings: Sequence[SourceSettings], built: Mapping[str, Source]) -> list[str]:
        """Stop the sources that are gone, and run those in `built` anew. Returns the names that a restart would let
        cover more: a quiet file must not begin to vouch for every market because the last feed was taken out.
        """
        wanted, declared = {source.name: source for source in settings}, scopes(settings)
        outdated = {name for name in self._configured if name in built or name not in wanted}
        leaving = [link for link in self._sources if link.name in outdated]
        # They stay in the watch while they stop. Without them, a page would count as complete in their place.
        for link in leaving:
            link.stop_covering()
            self._tasks[link].cancel()
        if leaving:
            await asyncio.wait([self._tasks.pop(link) for link in leaving])

        # Nothing waits from here on, and the watch is asked only at the end, so no half-made set is ever announced.
        for link in leaving:
            link.close(wanted.get(link.name))
        for link in leaving:
            del self._sources[link], self.counters[link.name]
        held_back = []
        for link in self._sources:
            scope = declared.get(link.name, link.scope)
            if scope.levels and not link.scope.levels:
                held_back.append(link.name)
            else:
                link.rescope(scope)
        for name, source in built.items():
            self._keep(self._link(wanted[name], declared[name]), source)
        self._configured = wanted
        self._start_the_new()
        self.watch.tick()
        return held_back

    def health(self) -> dict[str, SourceHealth]:
        return {link.name: link.health() for link in self._sources}

    def coverage(self) -> dict[str, Coverage]:
        return self.watch.coverage()

    def _keep(self, link: SourceLink, source: Source) -> None:
        if link.name in self.counters:
            raise InputError(f'two sources are named "{link.name}"')
        self._sources[link] = source
        self.counters[link.name] = link.counters

    def _start_the_new(self) -> None:
        for link, source in self._sources.items():
            if link not in self._tasks:
                self._tasks[link] = self._group.create_task(_supervise(link, source), name=f"source {link.name}")


def build(settings: SourceSettings, bands: BandFilter) -> Source:
    try:
        source = settings.build(bands)  # Also for a worker, so that a bad secret or file is found now.
    except InputError as error:
        raise InputError(f'source "{settings.name}": {error}') from None
    return WorkerSource(settings, bands) if isinstance(settings, WireSettings) and settings.worker else source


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
        raise_if_cancelled()
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        return error
    return OSError("the source stopped by itself")
