"""A pre-trade guard: it refuses an order that may not trade, and cancels an open one that no longer may.

Copy it, and give it your own `send` and `cancel`:

    async with HaltClient(url, require_complete=True) as halts, asyncio.TaskGroup() as tasks:
        guard = Guard(halts, send=session.send, cancel=session.cancel)
        watching = tasks.create_task(guard.watch())
        guard.submit(Order("1", "AAPL", "XNAS"))
        ...
        watching.cancel()
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from haltstate import HaltClient, Verdict

log = logging.getLogger(__name__)

SWEEP_SECONDS = 0.1


class Order(NamedTuple):
    id: str
    symbol: str
    venue: str


class Guard:
    def __init__(self, halts: HaltClient, send: Callable[[Order], None], cancel: Callable[[Order, str], None]) -> None:
        self._halts, self._send, self._cancel = halts, send, cancel
        self._open: dict[str, Order] = {}

    def submit(self, order: Order) -> Verdict:
        """Send the order only if the verdict is true."""
        verdict = self._halts.verdict(order.symbol, order.venue)
        if verdict:
            self._open[order.id] = order  # First, since a send that raises may still have reached the venue.
            self._send(order)
        return verdict

    def done(self, order_id: str) -> None:
        """Call this when an order is filled, cancelled or rejected."""
        self._open.pop(order_id, None)

    async def watch(self) -> None:
        """Until the client closes. The stream does not report a lost gateway or a lost packet, so a timer runs too."""
        changes, loop = self._halts.changes(), asyncio.get_running_loop()
        while True:
            self._sweep()
            due = loop.time() + SWEEP_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout_at(due):
                    async for state in changes:
                        self._sweep(state.symbol)
                    return self._sweep()

    def _sweep(self, symbol: str | None = None) -> None:
        for order in [order for order in self._open.values() if symbol in (None, order.symbol)]:
            if not (verdict := self._halts.verdict(order.symbol, order.venue)):
                try:
                    self._cancel(order, verdict.why)
                except Exception:
                    log.exception("cannot cancel order %s; trying again", order.id)
                else:
                    self.done(order.id)
