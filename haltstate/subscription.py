"""Keeps a client's replicas fed, from whichever broker will do it."""

import asyncio
import logging
import random
import time
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from ssl import SSLContext

from haltstate.address import Address
from haltstate.answers import Answers
from haltstate.connection import Connection, Refused
from haltstate.replica import Replica

log = logging.getLogger("haltstate")

_TICK_SECONDS = 0.25
_FIRST_RETRY_SECONDS = 0.05
_LAST_RETRY_SECONDS = 2.0
_ASK_AGAIN_SECONDS = 1.0  # A snapshot follows a change within this. Later, ours must have been dropped.
_LONGEST_PATIENCE_SECONDS = 30.0
_OTHERS_SECONDS = 2.5  # Time for two heartbeats.
_FIRST_HEARTBEAT_SECONDS = 1.25
_DEAF_SECONDS = 10.0  # Without a byte from the broker.


class Subscription:
    def __init__(
        self,
        answers: Answers,
        addresses: Sequence[Address],
        username: str | None,
        password: str | None,
        tls: SSLContext | None,
        stale_after: float,
    ) -> None:
        self._answers = answers
        self._replicas = answers._replicas
        self._addresses = addresses
        self._username, self._password, self._tls = username, password, tls
        self._stale_after = self._timeouts = stale_after
        self._connected_to: Address | None = None
        self._problems: dict[Address, ConnectionError] = {}
        self._connection: Connection | None = None
        self._follows_states = False
        self._retained = 0  # Messages, in all.

    async def run(self) -> None:
        delay = _FIRST_RETRY_SECONDS
        for address in cycle(self._addresses):
            began = time.monotonic()
            try:
                await self._follow(address)
            except ConnectionError as error:
                if str(self._problems.get(address)) != str(error):
                    log.warning("%s: %s; trying again", address, error)
                self._problems[address] = error
            except Exception:
                log.exception("%s: unexpected failure; trying again", address)
            lasted = time.monotonic() - began > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(2 * delay, _LAST_RETRY_SECONDS)
            await asyncio.sleep(random.uniform(0.5, 1) * delay / len(self._addresses))

    async def wait_until_live(self, timeout: float | None) -> None:
        """With several gateways, give the rest a moment once one is live: they may have an objection."""
        began, first_live = time.monotonic(), None
        while True:
            now = time.monotonic()
            late = timeout is not None and now - began >= timeout
            if self._answers.live:
                first_live = first_live or now
                awaited = [each for each in self._replicas if now >= each.live_until and _said_online(each)]
                subscribed = self._follows_states and self._connection and not self._connection.subscribing
                if late or (subscribed and (not awaited or now - first_live > _OTHERS_SECONDS)):
                    return
            elif all(isinstance(self._problems.get(address), Refused) for address in self._addresses):
                raise ConnectionRefusedError(self._trouble())
            elif late:
                raise TimeoutError(f"no gateway was live within {timeout:g} s: {self._trouble()}")
            await asyncio.sleep(0.01)

    async def _follow(self, address: Address) -> None:
        connection = Connection(address, username=self._username, password=self._password, tls=self._tls)
        connection.on_message = partial(self._receive, connection)
        connection.on_answer = partial(self._answered, address)
        connection.on_lost = self._answers._disconnected
        topics = [replica.topics for replica in self._replicas]
        try:
            async with connection.open():
                self._connection, self._follows_states = connection, False
                connection.subscribe([name for each in topics for name in (each.gateway, each.snapshot, each.market)])
                await self._watch(connection)
        finally:
            self._connection = self._connected_to = None
            self._answers._disconnected()

    def _answered(self, address: Address, asked_at: float) -> None:
        self._connected_to = address
        self._answers._caught_up(asked_at)
        if self._follows_states and self._connection and not self._connection.subscribing:
            self._problems.pop(address, None)

    def _receive(self, connection: Connection, topic: str, payload: bytes, retained: bool) -> None:
        self._answers._receive(topic, payload, retained)
        self._retained += retained
        if not retained and not self._follows_states and any(topic == each.topics.gateway for each in self._replicas):
            self._follow_states(connection)

    def _follow_states(self, connection: Connection) -> None:
        """Not before the first live heartbeat, which would queue behind the retained states, which can be 13,000."""
        if not self._follows_states:
            self._follows_states = True
            connection.subscribe([replica.topics.all_states for replica in self._replicas])

    async def _watch(self, connection: Connection) -> None:
        """Waits are counted in ticks, so that a stall of our own event loop is not blamed on the broker."""
        age = unheard = deaf = 0.0
        behind = dict.fromkeys(self._replicas, 0.0)
        while True:
            reads, retained = connection.reads, self._retained
            await connection.hold(_TICK_SECONDS)
            connection.probe(self._replicas[0].topics.gateway + "/probe")
            self._answers._review()
            age += _TICK_SECONDS
            if age >= _FIRST_HEARTBEAT_SECONDS:
                self._follow_states(connection)
            # NATS gathers the retained states before it answers, and a new connection would only bring them again.
            loading = (connection.subscribing and self._connected_to is not None) or self._retained != retained
            deaf = deaf + _TICK_SECONDS if connection.reads == reads else 0.0
            if deaf > _DEAF_SECONDS:
                raise ConnectionError("the broker has stopped answering")
            if self._answers.live:
                self._timeouts = self._stale_after
            unheard = unheard + _TICK_SECONDS if self._connection_is_suspect() and not loading else 0.0
            if unheard > self._timeouts:
                self._timeouts = min(2 * self._timeouts, max(_LONGEST_PATIENCE_SECONDS, self._stale_after))
                raise ConnectionError("heartbeats are not arriving in time")
            for replica in self._replicas:
                wanting = not replica.whole and time.monotonic() < replica.fresh_until and not loading
                behind[replica] = behind[replica] + _TICK_SECONDS if wanting else 0.0
                if behind[replica] > _ASK_AGAIN_SECONDS:
                    behind[replica] = 0.0
                    connection.subscribe([replica.topics.snapshot])

    def _connection_is_suspect(self) -> bool:
        """Whether a new connection, or another broker, might do better. It cannot help with a gateway that left."""
        now = time.monotonic()
        if any(replica.delay > self._stale_after / 2 for replica in self._replicas):
            return True
        if any(now < max(replica.fresh_until, replica.contested_until) for replica in self._replicas):
            return False
        return len(self._addresses) > 1 or any(map(_said_online, self._replicas))

    def _trouble(self) -> str:
        if self._connected_to is None:
            problems = (f"{each}: {self._problems.get(each, 'no answer')}" for each in self._addresses)
            return "; ".join(problems)
        return f"connected to {self._connected_to}, but " + "; ".join(map(_why_not_live, self._replicas))


def _said_online(replica: Replica) -> bool:
    return replica.heartbeat is not None and replica.heartbeat.online


def _why_not_live(replica: Replica) -> str:
    prefix = replica.topics.prefix
    if replica.heartbeat is None:
        return f'no gateway was heard under "{prefix}" (check the prefix, and that this user may read it)'
    if time.monotonic() < replica.contested_until:
        return f'two gateways are publishing under "{prefix}" (give each its own prefix)'
    if not replica.heartbeat.online:
        return f'the gateway under "{prefix}" is offline'
    if time.monotonic() >= replica.fresh_until:
        return f'the gateway under "{prefix}" is silent'
    return f'the gateway under "{prefix}" has sent no current snapshot'
