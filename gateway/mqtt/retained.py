"""Correcting what the broker retains, where that is not what the gateway holds.

An earlier run may have left a state that this one has not published. And NATS, just after a restart, may acknowledge a
message and yet go on serving the one that it had stored before.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from gateway.engine.changes import substance
from gateway.engine.view import Update, View
from gateway.mqtt.connection import Connection
from gateway.mqtt.outbox import Outbox
from haltstate import SymbolState, Topics, decode, encode
from haltstate.connection import Refused

# Mosquitto silently drops what waits for a subscriber beyond a limit: 1,000 messages by default, and once 100.
_MAY_BE_CUT = 100
_BATCH = 250
_LONGEST_SYMBOL = 64


async def correct_retained(connection: Connection, topics: Topics, view: View, outbox: Outbox) -> int:
    """Have each published again, and return how many there were. Needs a connection of its own."""
    seen: set[str] = set()
    outdated: list[str] = []  # Symbols of which this run has published nothing.
    not_kept: list[Update] = []
    published = view.seq  # Later changes may still be on their way.

    def compare(payload: bytes, update: Update) -> None:
        if update.seq <= published and payload != encode(update):
            not_kept.append(update)

    def inspect(topic: str, payload: bytes, retained: bool) -> None:
        symbol = topics.symbol(topic)
        if retained and topic == topics.market:
            compare(payload, view.market)
        elif retained and symbol and len(symbol) <= _LONGEST_SYMBOL and symbol not in seen:
            seen.add(symbol)
            if symbol in view.states:
                compare(payload, view.states[symbol])
            elif not _still_true(payload, view, symbol):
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
        with suppress(Refused):  # A login may be allowed to read only the states.
            await read([topics.market])
        connection.say_goodbye()

    for update in not_kept:
        outbox.send_again(update)
    for start in range(0, len(outdated), _BATCH):
        while outbox.backlog:
            await asyncio.sleep(0.01)
        for symbol in outdated[start : start + _BATCH]:
            view.restate(symbol)
        await asyncio.sleep(0)
    return len(outdated) + len(not_kept)


def _still_true(payload: bytes, view: View, symbol: str) -> bool:
    try:
        old = decode(payload, SymbolState)
    except (msgspec.DecodeError, UnicodeError):
        return False
    return old.epoch < view.epoch and substance(old) == substance(view.state(symbol))
