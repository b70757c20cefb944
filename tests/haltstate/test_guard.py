"""examples/guard.py, tested as its users would test their own."""

import asyncio

import pytest

from examples.guard import Guard, Order
from haltstate.testing import FakeHaltClient
from tests.support import until

ORDERS = [Order("1", "AAPL", "XNGS"), Order("2", "AAPL", "BATS"), Order("3", "IBM", "XNYS")]


@pytest.mark.parametrize(
    ("event", "stopped", "why"),
    [
        (lambda halts: halts.halt("AAPL"), "12", "regulatory_halt"),
        (lambda halts: halts.halt("AAPL", venue="XNAS"), "1", "operational_halt"),
        (FakeHaltClient.circuit_breaker, "123", "regulatory_halt"),
        (FakeHaltClient.go_stale, "123", "stale"),
        (FakeHaltClient.go_incomplete, "123", "incomplete"),
    ],
)
async def test_it_cancels_and_then_refuses_what_may_not_trade(event, stopped, why):
    sent, cancelled = [], []
    async with FakeHaltClient(require_complete=True) as halts:
        guard = Guard(halts, sent.append, lambda order, why: cancelled.append((order.id, why)))
        watching = asyncio.create_task(guard.watch())
        assert all(guard.submit(order) for order in [*ORDERS, Order("filled", "AAPL", "XNAS")])
        guard.done("filled")
        await asyncio.sleep(0)
        event(halts)
        await until(lambda: len(cancelled) >= len(stopped))
        assert cancelled == [(order_id, why) for order_id in stopped]
        assert guard.submit(ORDERS[0]).why == why and len(sent) == 4
    await watching
    assert sorted(order_id for order_id, _ in cancelled) == ["1", "2", "3"]  # With the client closed, all is stale.


async def test_a_cancel_that_fails_is_tried_again():
    attempts = []

    def cancel(order, why):
        attempts.append(order)
        if len(attempts) == 1:
            raise ConnectionError

    async with FakeHaltClient() as halts:
        (guard := Guard(halts, lambda order: None, cancel)).submit(ORDERS[0])
        watching = asyncio.create_task(guard.watch())
        halts.halt("AAPL")
        await until(lambda: len(attempts) == 2)
    await watching
    assert attempts == [ORDERS[0]] * 2
