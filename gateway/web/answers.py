"""Answers about the present, read from the published state."""

import asyncio
from collections.abc import AsyncIterator

from msgspec.structs import asdict

from gateway.engine.view import View
from gateway.web.backend import Backend
from gateway.web.types import JudgedState, Overview
from haltstate import Status, SymbolState, encode, verdict
from haltstate.snapshot import is_plain

SETTLE_SECONDS = 3.0
STATES_PER_TURN = 200


async def settle(view: View) -> bool:
    """Wait for a market-wide change to reach every symbol's state, and say whether it has."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + SETTLE_SECONDS
    while not view.settled and loop.time() < deadline:
        await asyncio.sleep(0.01)
    return view.settled


def judge(backend: Backend, symbol: str, venue: str | None, require_complete: bool = False) -> JudgedState:
    """Fails closed, as the client does."""
    view, covered = backend.view, verdict.covered_markets(backend.heartbeat().coverage)
    state = view.state(symbol)
    return JudgedState(
        **asdict(state), verdict=verdict.judge(state, venue, view.order_rules, covered, require_complete)
    )


class Roll:
    """Encodes the states that are not plainly trading: one batch a loop turn, however many readers ask at once."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._turn = asyncio.Lock()

    def take(self) -> AsyncIterator[list[bytes]]:
        """The states as of this call, whatever changes while they are read."""
        return self._batches(list(self._view.states.values()))

    async def overview(self) -> AsyncIterator[bytes]:
        """An `Overview`, in pieces."""
        view, batches, comma = self._view, self.take(), b""
        yield encode(Overview(view.epoch, view.seq, view.market, [])).removesuffix(b"]}")
        async for batch in batches:
            yield comma + b",".join(batch)
            comma = b","
        yield b"]}"

    async def _batches(self, states: list[SymbolState]) -> AsyncIterator[list[bytes]]:
        for start in range(0, len(states), STATES_PER_TURN):
            async with self._turn:
                some = states[start : start + STATES_PER_TURN]
                batch = [encode(state) for state in some if not is_plain(state) and state.status != Status.UNKNOWN]
                await asyncio.sleep(0)
            if batch:
                yield batch
