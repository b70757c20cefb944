"""Correcting retained states that an earlier run left on the broker and this one does not hold."""

import asyncio
from collections.abc import Callable, Sequence

import msgspec

from gateway.engine.changes import substance
from gateway.engine.view import View
from gateway.mqtt.connection import Connection
from haltstate import SymbolState, Topics, decode

# Mosquitto silently drops what waits for a subscriber beyond a limit: 1,000 messages by default, and once 100.
_MAY_BE_CUT = 100
_BATCH = 250
_LONGEST_SYMBOL = 64


async def correct_retained(connection: Connection, topics: Topics, view: View, busy: Callable[[], bool]) -> int:
    """Have the View restate each one, and return how many there were. Needs a connection of its own."""
    seen: set[str] = set()
    outdated: list[str] = []

    def inspect(topic: str, payload: bytes, retained: bool) -> None:
        symbol = topics.symbol(topic)
        if retained and symbol and len(symbol) <= _LONGEST_SYMBOL and symbol not in seen:
            seen.add(symbol)
            if symbol not in view.states and not _still_true(payload, view, symbol):
                outdated.append(symbol)

    async def read(filters: Sequence[str]) -> None:
        await connection.listen(filters)
        await connection.stop_listening(filters)

    connection.on_message = inspect
    async with connection.open():
        await read([topics.all_states])
        if len(seen) >= _MAY_BE_CUT:
            unseen = [topics.state(s) for s in view.listings if s not in seen and s not in view.states]
            for start in range(0, len(unseen), _BATCH):
                await read(unseen[start : start + _BATCH])
        connection.say_goodbye()

    for start in range(0, len(outdated), _BATCH):
        while busy():
            await asyncio.sleep(0.01)
        for symbol in outdated[start : start + _BATCH]:
            view.restate(symbol)
        await asyncio.sleep(0)
    return len(outdated)


def _still_true(payload: bytes, view: View, symbol: str) -> bool:
    try:
        old = decode(payload, SymbolState)
    except (msgspec.DecodeError, UnicodeError):
        return False
    return old.epoch < view.epoch and substance(old) == substance(view.state(symbol))
