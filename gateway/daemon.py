"""The wiring: sources to engine to publisher, with the journal, HTTP and metrics beside them."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack
from itertools import count
from typing import Any, Self

import structlog

from feeds.directory.source import DirectorySource
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.times import SECOND
from feeds.notice import DIRECTORY, Notice
from gateway import preflight, reload
from gateway.config import Config
from gateway.engine import Engine
from gateway.engine.restart import recover, remember_running
from gateway.engine.view import Update
from gateway.journal import Journal
from gateway.metrics import Metrics
from gateway.mqtt.broker import EmbeddedBroker
from gateway.mqtt.publisher import Publisher
from gateway.registry import Rulebook
from gateway.sources.coverage import best_coverage
from gateway.sources.supervisor import Supervisor
from gateway.web.server import WebServer
from haltstate import Change, CoverageLevel, Heartbeat, MarketState, Timestamp

log = structlog.get_logger()

TICKS_A_SECOND = 4
TICK_SECONDS = 1 / TICKS_A_SECOND  # The longest that a rule waits after the clock has stepped.
LOGGED_EACH_TICK = 10  # Changes. The journal has them all, and a breaker would bring 13,000 lines.


class Daemon:
    """Runs inside `async with`. Also the HTTP server's `Backend`."""

    def __init__(self, config: Config, clock: Callable[[], int] = time.time_ns) -> None:
        self.now = clock
        self.rulebook = Rulebook(config.rules)
        self._config, self._secrets = config, reload.secret_digests(config)
        self._bands = BandFilter(self.rulebook.calendar)
        self._directories = {
            name: DirectorySource(location, config.gateway.state_dir)
            for name, location in config.gateway.named_directories().items()
        }
        self._parts = AsyncExitStack()
        self._step_handle: asyncio.Handle | None = None
        self._step_at: int | None = None
        self._to_log: list[Update] = []

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        async with AsyncExitStack() as parts:
            await self._start(parts)
            self._parts = parts.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parts.aclose()

    async def wait(self) -> None:
        """Until cancelled. Raises if a part fails: a daemon that is half alive must not go on looking healthy."""
        await asyncio.shield(self._failure)

    def reload_when(self, asked: asyncio.Event, load: Callable[[], Config]) -> None:
        async def reload_in_turn() -> None:
            while await asked.wait():
                asked.clear()
                await self.reload(load)

        self._spawn(self._parts, reload_in_turn())

    async def reload(self, load: Callable[[], Config]) -> bool:
        """Take up the sources of another configuration, all or none. One call at a time."""
        try:
            plan = await asyncio.to_thread(lambda: reload.plan(self._config, self._secrets, load(), self._bands))
        except Exception as error:
            unforeseen = None if isinstance(error, InputError) else error
            log.error("reload refused: the running configuration stays", why=str(error), exc_info=unforeseen)
            self._metrics.reload_refused()
            return False
        # Both sets at first, so that a crash half-way leaves no source up in the journal.
        remember_running(self.journal, [*self._config.source, *plan.config.source])
        held_back = await self._sources.reconfigure(plan.config.source, plan.built)
        remember_running(self.journal, plan.config.source)
        self._config, self._secrets, self._covered = plan.config, plan.secrets, best_coverage(plan.config.source)
        needs_restart = [*plan.needs_restart, *(f'the coverage of source "{name}"' for name in held_back)]
        self._metrics.reload_applied(self._covered, len(needs_restart))
        await asyncio.sleep(0)  # The new sources' first turn, in which the UDP ones bind their ports.
        for warning in plan.warnings:
            log.warning(warning)
        if needs_restart:
            log.warning("some changes need a restart", changes=needs_restart)
        log.info("reloaded", added=plan.added, changed=plan.changed, removed=plan.removed)
        return True

    async def _start(self, parts: AsyncExitStack) -> None:
        """Parts stop in the reverse order, so that all that the sources said is published and journaled."""
        config, state_dir, bands = self._config, self._config.gateway.state_dir, self._bands
        for warning in preflight.warnings(config):
            log.warning(warning)
        self.journal = parts.enter_context(Journal.open(state_dir, config.journal))
        self.engine = self.view = Engine(self.rulebook, self.journal, self.journal.epoch, bands)
        recover(self.engine, self.journal, config.source, self.now())
        self._sources = self._supervisor(bands)

        urls = config.mqtt.urls
        if not urls:
            self.broker = EmbeddedBroker(state_dir, config.mqtt.embedded_port, config.mqtt.embedded_nats_port)
            await self.broker.start()
            parts.push_async_callback(self.broker.stop)
            self._spawn(parts, self.broker.run(lambda: self._publisher.published))
            urls = (self.broker.url,)
        self.mqtt_url = urls[0]
        self._publisher = Publisher(config.mqtt, urls, self.engine, self.heartbeat, self.now, self._published)
        self._sources.watch.announce = self._publisher.send_heartbeat
        self._sources.watch.backlog = lambda: self.engine.busy or not self._publisher.caught_up
        self._covered = best_coverage(config.source)
        self._metrics: Metrics = Metrics(
            self.engine, self._sources, self.journal, self._publisher, now=self.now, configured_coverage=self._covered
        )
        self.engine.listen(self._note_for_log)

        web = WebServer(config.http, state_dir, self)
        await web.start()
        self.http_url = web.url
        self._spawn(parts, self._publisher.run())
        parts.push_async_callback(self._publisher.close)
        parts.callback(self._finish)
        parts.push_async_callback(web.stop)
        self._spawn(parts, self._tick())
        self._spawn(parts, self._sources.run())
        await self._sources.started()

    def _supervisor(self, bands: BandFilter) -> Supervisor:
        sources = Supervisor(
            self._config.source,
            now=self.now,
            emit=self.submit,
            journal=self.journal,
            open_rows=lambda publisher: self.engine.open_rows(publisher, self.now()),
            bands=bands,
            calendar=self.rulebook.calendar,
        )
        for name, directory in self._directories.items():
            sources.add(name, DIRECTORY, directory)
        return sources

    def submit(self, notices: Sequence[Notice]) -> None:
        try:
            self.engine.submit(notices, self.now())
        except Exception as error:
            self._fail(error)
        self._step()
        self._metrics.heard(notices)

    def entry(self, key: str) -> Notice | None:
        return self.engine.registry.entry(key)

    def companies(self) -> dict[str, str]:
        return {symbol: name for each in self._directories.values() for symbol, name in each.companies.items()}

    def heartbeat(self) -> Heartbeat:
        return Heartbeat(
            online=True,
            epoch=self.engine.epoch,
            seq=self.engine.seq,
            sent_at=Timestamp(self.now()),
            sources=self._sources.health(),
            coverage=self._sources.coverage(),
            journal_ok=self.journal.ok,
        )

    def unready(self) -> list[str]:
        problems = []
        if self._publisher.conflict:
            problems.append(self._publisher.conflict)
        elif not self._publisher.in_sync:
            connected = self._publisher.connected
            problems.append("the broker does not have the state yet" if connected else "the broker cannot be reached")
        if self.journal.problem:
            problems.append(f"the journal is failing: {self.journal.problem}")
        coverage = self._sources.coverage()
        heard = {market for market, each in coverage.items() if each.level != CoverageLevel.NONE}
        lost = [
            market for market, level in self._covered.items() if level != CoverageLevel.NONE and market not in heard
        ]
        if lost or not heard:
            problems.append(f"no live source covers {', '.join(lost) or 'any listing market'}")
        return problems

    def metrics(self) -> bytes:
        return self._metrics.render()

    def _published(self, received_at: int) -> None:
        self._metrics.published(received_at)

    def _step(self) -> None:
        """Do some of the engine's work, and arrange to come back when there is more."""
        now = self.now()
        try:
            due = 0 if self.engine.step(now) else self.engine.wake
        except Exception as error:
            return self._fail(error)
        if due != self._step_at and due - now < TICK_SECONDS * SECOND:
            if self._step_handle is not None:
                self._step_handle.cancel()
            self._step_at = due
            self._step_handle = self._loop.call_later(max(due - now, 0) / SECOND, self._step_again)

    def _step_again(self) -> None:
        self._step_handle = self._step_at = None
        self._step()

    async def _tick(self) -> None:
        for ticks in count():
            if ticks % TICKS_A_SECOND == 0:
                self.journal.tick(self.now())
            self._step()
            self._log_changes()
            await asyncio.sleep(TICK_SECONDS)

    def _finish(self) -> None:
        if self._step_handle is not None:
            self._step_handle.cancel()
        while self.engine.busy and not self._failure.done():
            self.engine.step(self.now())
        self.journal.tick(self.now())
        self._log_changes()

    def _note_for_log(self, update: Update, _received_at: int | None) -> None:
        if isinstance(update, MarketState) or update.change not in (Change.UPDATED, Change.RESTATED):
            self._to_log.append(update)

    def _log_changes(self) -> None:
        """Later than they are published, so that a slow terminal never delays a halt."""
        updates, self._to_log = self._to_log, []
        for update in updates[:LOGGED_EACH_TICK]:
            if isinstance(update, MarketState):
                breaker = update.breaker and update.breaker.reason
                log.info("market", breaker=breaker, listings=[*update.listing_halts], venues=[*update.venues])
            elif halt := update.halt or update.last_halt:
                log.info(str(update.change), symbol=update.symbol, reason=halt.reason, since=str(halt.started_at))
        if len(updates) > LOGGED_EACH_TICK:
            log.info("more changes", count=len(updates) - LOGGED_EACH_TICK)

    def _spawn(self, parts: AsyncExitStack, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)

        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        async def stop() -> None:
            task.cancel()
            await asyncio.wait([task])

        task.add_done_callback(ended)
        parts.push_async_callback(stop)

    def _fail(self, error: BaseException) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)
