"""Keeps the outbox connected to a broker."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import cycle

import structlog
from msgspec.structs import replace

from gateway.engine.view import View
from gateway.mqtt.connection import Connection
from gateway.mqtt.outbox import Outbox
from gateway.mqtt.retained import correct_retained
from gateway.mqtt.rivals import wait_until_alone
from gateway.mqtt.settings import MqttSettings
from haltstate import Heartbeat, Topics
from haltstate.address import Address
from haltstate.connection import Refused

log = structlog.get_logger()

TICK_SECONDS = 0.1
PATIENCE_TICKS = 50  # Without an acknowledgement. Counted in ticks, so that a stall of ours is not blamed on it.
_FIRST_RETRY_SECONDS = 0.05
_LAST_RETRY_SECONDS = 2.0
_CLOSE_SECONDS = 3.0
_STALL_SECONDS = 0.5
_RECHECK_SECONDS = 1.0
_MOST_CORRECTIONS = 5
_USUAL_PAYLOAD_LIMIT = 1 << 20


class Publisher:
    """A change is written to the socket inside the View's call to its listener, unless others are waiting."""

    def __init__(
        self,
        settings: MqttSettings,
        url: str | Sequence[str],
        view: View,
        heartbeat: Callable[[], Heartbeat],
        now: Callable[[], int],
        on_published: Callable[[int], None],
    ) -> None:
        self.reconnects = 0
        self.conflict: str | None = None  # Why it does not publish, while another gateway holds the prefix.
        self._shares_broker = bool(settings.urls)
        self._addresses = [Address.parse(each) for each in ([url] if isinstance(url, str) else url)]
        self._connect = partial(
            Connection, username=settings.username, password=settings.password(), tls=settings.tls()
        )
        self._topics = Topics(settings.prefix)
        self._view = view
        self._heartbeat = heartbeat
        self._ticked_at = 0.0
        self._outbox = Outbox(self._topics, view, self._beat, now, time.monotonic, on_published)
        self._connection: Connection | None = None
        self._ever_connected = False
        self._pump_scheduled = False
        self._closed = False

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def in_sync(self) -> bool:
        return self._outbox.in_sync

    @property
    def published(self) -> int:
        """Messages that a broker has acknowledged."""
        return self._outbox.published

    @property
    def backlog(self) -> int:
        return self._outbox.backlog

    @property
    def caught_up(self) -> bool:
        return self._outbox.caught_up

    @property
    def overflows(self) -> int:
        return self._outbox.overflows

    def send_heartbeat(self) -> None:
        """For when coverage gets worse, which subscribers should not wait a second to hear."""
        self._outbox.send_heartbeat()

    async def run(self) -> None:
        """Until cancelled or closed. Cancelling drops the connection, and the broker then sends the will."""
        delay, reported = _FIRST_RETRY_SECONDS, dict[Address, str]()
        for address in cycle(self._addresses):
            began = time.monotonic()
            try:
                await self._serve(address, on_connected=reported.clear)
            except ConnectionError as error:
                if not self._closed and reported.get(address) != str(error):
                    reported[address] = str(error)
                    log.error("cannot publish; trying again", broker=str(address), problem=str(error))
            if self._closed:
                return
            # A broker that takes us and then drops us gets the same backoff as one that is away.
            lasted = time.monotonic() - began > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(2 * delay, _LAST_RETRY_SECONDS)
            await asyncio.sleep(delay / len(self._addresses))

    async def close(self) -> None:
        """Send what is waiting, a last snapshot, and word that the gateway is offline. Call it while `run` runs."""
        self._closed = True
        connection, outbox = self._connection, self._outbox
        if connection is None:
            return

        async def drain() -> None:
            while outbox.backlog or outbox.in_flight:
                await connection.hold(0.005)

        with suppress(TimeoutError, ConnectionError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                await drain()
                outbox.queue_snapshot()
                outbox.pump()
                await drain()
                outbox.disconnected()
                acknowledged = asyncio.Event()
                connection.on_acknowledged = lambda _: acknowledged.set()
                connection.send(self._topics.gateway, outbox.offline())
                await acknowledged.wait()
                connection.say_goodbye()
        outbox.disconnected()
        self._connection = None

    async def _serve(self, address: Address, on_connected: Callable[[], None]) -> None:
        if self._shares_broker:
            await self._wait_for_prefix(address)
        # One name for each prefix: the broker then lets only one gateway at a time publish under it.
        name = "halt-gateway-" + self._topics.prefix.replace("/", "%2F").replace(".", "%2E")
        connection = self._connect(address, identifier=name, will=(self._topics.gateway, self._outbox.offline()))
        connection.on_acknowledged = self._acknowledged
        async with connection.open():
            if self._closed:
                return
            log.info("publishing", broker=str(address), prefix=self._topics.prefix)
            on_connected()
            self.reconnects += self._ever_connected
            self._ever_connected = True
            self._connection, self._ticked_at = connection, time.monotonic()
            sweep = asyncio.create_task(self._sweep(address))
            try:
                self._outbox.connected(connection.send)
                await self._tick(connection)
            except ConnectionError as error:
                if (size := self._outbox.snapshot_bytes) > _USUAL_PAYLOAD_LIMIT:
                    raise ConnectionError(f"{error}; check that it takes a snapshot of {size:,} bytes") from None
                raise
            finally:
                self._connection = None
                self._outbox.disconnected()
                sweep.cancel()

    async def _wait_for_prefix(self, address: Address) -> None:
        def on_rival(heartbeat: Heartbeat) -> None:
            if self.conflict is None:
                self.conflict = (
                    f'another gateway is publishing under "{self._topics.prefix}", so this one does not; '
                    "stop one, or give each its own mqtt.prefix"
                )
                log.error(self.conflict, broker=str(address), its_sources=[*heartbeat.sources])

        try:
            await wait_until_alone(self._connect(address), self._topics, self._outbox.instance, on_rival)
        finally:
            self.conflict = None

    async def _tick(self, connection: Connection) -> None:
        published, waited = self.published, 0
        while self._connection is connection:
            await connection.hold(TICK_SECONDS)
            waited = waited + 1 if self._outbox.in_flight and self.published == published else 0
            if waited > PATIENCE_TICKS:
                raise ConnectionError("the broker has stopped acknowledging")
            published = self.published
            self._outbox.tick()
            self._ticked_at = time.monotonic()

    def _beat(self) -> Heartbeat:
        """After a freeze the heartbeat goes out before the feeds are read, so it must not vouch for that time."""
        stalled = time.monotonic() - self._ticked_at
        return replace(self._heartbeat(), lag=stalled) if stalled > _STALL_SECONDS else self._heartbeat()

    def _acknowledged(self, packet_id: int) -> None:
        self._outbox.acknowledged(packet_id)
        if not self._pump_scheduled:
            self._pump_scheduled = True
            asyncio.get_running_loop().call_soon(self._pump)

    def _pump(self) -> None:
        self._pump_scheduled = False
        self._outbox.pump()

    async def _sweep(self, address: Address) -> None:
        """Read the retained messages back, and again after any corrections, which may have been lost too."""
        corrections = 0
        while corrections < _MOST_CORRECTIONS:
            while not self.in_sync or self.backlog:
                await asyncio.sleep(TICK_SECONDS)
            try:
                count = await correct_retained(self._connect(address), self._topics, self._view, self._outbox)
            except ConnectionError as error:
                log.warning("cannot check the broker for old retained states", problem=str(error))
                if isinstance(error, Refused):
                    return
                await asyncio.sleep(10)
                continue
            if not count:
                return
            log.info("corrected old retained states", count=count)
            corrections += 1
            await asyncio.sleep(_RECHECK_SECONDS)
        log.warning("the broker keeps serving old retained states; check that this login may publish under the prefix")
