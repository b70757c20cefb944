"""One prefix has one gateway. Before it publishes, a gateway listens for another."""

import asyncio
import time
from collections.abc import Callable

import msgspec
import structlog

from gateway.mqtt.connection import Connection
from haltstate import Heartbeat, Topics, decode
from haltstate.connection import Refused

log = structlog.get_logger()

SILENCE_SECONDS = 2.5  # Two heartbeats missed.
_ANSWER_SECONDS = 5.0
_TICK_SECONDS = 0.05


async def wait_until_alone(
    connection: Connection, topics: Topics, instance: str, on_rival: Callable[[Heartbeat], None]
) -> None:
    """Return once no other run is alive under the prefix: at once, unless the last heartbeat there says that one is.

    A machine that dies leaves such a heartbeat behind, so `on_rival` is called only for those that follow it.
    """
    occupied_until = 0.0

    def hear(_topic: str, payload: bytes, retained: bool) -> None:
        nonlocal occupied_until
        try:
            heartbeat = decode(payload, Heartbeat)
        except (msgspec.DecodeError, UnicodeError):
            return
        if heartbeat.instance != instance:
            occupied_until = time.monotonic() + SILENCE_SECONDS if heartbeat.online else 0.0
            if heartbeat.online and not retained:
                on_rival(heartbeat)

    connection.on_message = hear
    async with connection.open():
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await connection.listen([topics.gateway])
                await connection.stop_listening([topics.market])  # Its answer follows the retained heartbeat.
        except Refused as error:  # A login that may only write is still good for publishing.
            log.warning("cannot check the prefix for another gateway", problem=str(error))
        except TimeoutError:
            raise ConnectionError("the broker does not answer") from None
        while time.monotonic() < occupied_until:
            await connection.hold(_TICK_SECONDS)
        connection.say_goodbye()
