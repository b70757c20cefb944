"""Keeps an output equal to a client's verdicts. No rule is worked out here: every row is the client's own answer."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from itertools import islice
from typing import NoReturn

import structlog

from gateway.bridges.output import Output, Row, Update
from gateway.cancellation import raise_if_cancelled
from haltstate import HaltClient, MarketState, StaleError, Why

log = structlog.get_logger()

TICK_SECONDS = 0.1  # A gateway that falls silent sends nothing to wake us.
RETRY_SECONDS = 1.0
REVIEW_ROWS = 500  # How many are worked out again before the client may read its messages.


async def mirror(halts: HaltClient, open_output: Callable[[], AbstractAsyncContextManager[Output]]) -> NoReturn:
    """Run until cancelled. An `OSError` is logged and the output opened again; any other error ends the bridge."""
    problem = None
    while True:
        try:
            async with open_output() as output:
                log.info("output open")
                problem = None
                await Mirror(halts, output).run()
        except OSError as error:
            if problem != (problem := str(error) or type(error).__name__):
                log.warning("the output failed; trying again", problem=problem)
        raise_if_cancelled()
        await asyncio.sleep(RETRY_SECONDS)


class Mirror:
    """For one opening of an output."""

    def __init__(self, halts: HaltClient, output: Output) -> None:
        self._halts, self._output = halts, output
        self._rows: dict[str, Row] = {}
        self._touched: set[str] = set()
        self._unreviewed: set[str] = set()  # Not worked out since the client's revision changed.
        self._woken = asyncio.Event()
        self._revision: object = None
        self._last: Update | None = None
        self._stale = False

    async def run(self) -> NoReturn:
        with self._halts.watch(self.touch):
            try:
                await self._suspend_as_stale()  # An earlier bridge's deadline may still stand.
                while True:
                    raise_if_cancelled()
                    self._woken.clear()
                    await self.step()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(TICK_SECONDS):
                            await self._woken.wait()
            except asyncio.CancelledError:
                with suppress(OSError):  # The deadline will do it a little later.
                    async with asyncio.timeout(RETRY_SECONDS):
                        await self._output.suspend(Why.STALE)
                raise

    def touch(self, symbol: str | None) -> None:
        if symbol is not None:
            self._touched.add(symbol)
        self._woken.set()

    async def step(self) -> None:
        """Bring the output up to date."""
        await self._write_some()
        while self._unreviewed and not self._stale:
            await asyncio.sleep(0)
            await self._write_some()

    async def _write_some(self) -> None:
        try:
            suspended = await self._suspend_for(self._halts.market())
            update = self._update(None if suspended or self._stale else self._last)
        except StaleError:
            if not self._stale:
                log.warning("no gateway is live, so every answer is no")
                await self._suspend_as_stale()
            return
        last = self._last
        same = last and not update.rows and (update.deadline, update.market) == (last.deadline, last.market)
        if suspended or self._stale or not same:
            await self._output.write(update)
            if self._stale:
                log.info("live", symbols=len(self._rows))
            self._last, self._stale = update, False

    async def _suspend_as_stale(self) -> None:
        self._stale = True
        await self._output.suspend(Why.STALE)

    async def _suspend_for(self, market: MarketState) -> bool:
        """What stops many symbols at once must not wait for thousands of rows to be worked out and written."""
        if self._last is None or self._stale or _stops(market) <= _stops(self._last.market):
            return False
        new_breaker = market.breaker and market.breaker.id not in _stops(self._last.market)
        await self._output.suspend(Why.REGULATORY_HALT if new_breaker else Why.STALE)
        return True

    def _update(self, in_force: Update | None) -> Update:
        """Never yields to the event loop, so the deadline vouches for exactly these rows.

        While an earlier update is `in_force`, a review of every row goes in parts, so that a halt need not wait for
        it. The deadline is then not renewed until the last part.
        """
        halts = self._halts
        revision, deadline, market = halts.revision, halts.live_until, halts.market()
        if revision != self._revision:
            if self._unreviewed:  # Coverage that flaps must not keep a review from ending.
                in_force = None
            self._unreviewed = {*halts.symbols(), *self._rows}
        symbols = self._touched | set(islice(self._unreviewed, REVIEW_ROWS if in_force else None))
        self._revision = None  # In case the client goes stale half way.
        rows = [row for symbol in symbols if (row := _row(halts, symbol)) != self._rows.get(symbol)]
        self._rows.update((row.symbol, row) for row in rows)
        self._revision, self._touched = revision, set()
        self._unreviewed -= symbols
        if in_force and self._unreviewed:
            deadline = min(deadline, in_force.deadline)
        return Update(rows, self._last is None, market, deadline)


def _row(halts: HaltClient, symbol: str) -> Row:
    verdict, state = halts.verdict(symbol), halts.state(symbol)
    venues = {venue: block.why for venue, block in state.venues.items()}
    return Row(symbol, verdict.may_trade, verdict.why, verdict.complete, venues, state)


def _stops(market: MarketState) -> set[str]:
    return {halt.id for halt in (market.breaker, *market.listing_halts.values()) if halt} | market.venues.keys()
