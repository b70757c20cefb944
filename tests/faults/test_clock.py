"""The gateway's wall clock steps, while the exchange's stays true."""

import pytest

from feeds.market.times import DAY, HOUR, SECOND
from haltstate import HaltClient
from tests.faults.rig import Clock, full_size_only, gateway_on, starts, symbols
from tests.support import until

STEPS = {"an hour": HOUR, "ten seconds": 10 * SECOND, "three days": 3 * DAY, "a year": 365 * DAY}


@pytest.mark.parametrize(
    "size", [pytest.param(size, id=name, marks=() if size == HOUR else full_size_only) for name, size in STEPS.items()]
)
async def test_a_step_ends_no_halt_moves_no_start_and_delays_no_notice(tmp_path, broker, exchange, size):
    clock, names = Clock(tmp_path, exchange), iter(symbols(20))
    exchange.list("AAPL")
    expected = {"OLD": exchange.halt("OLD")}
    gateway = gateway_on(broker, tmp_path, exchange.source(), clock)
    async with HaltClient(broker.url, timeout=0) as halts:
        changes, resumed = halts.changes(), []

        async def go_on():
            """The symbol last resumed halts again, a halt is lost on the line and asked for, and an old one ends."""
            heard, lost = resumed[-1] if resumed else next(names), next(names)
            expected[heard], expected[lost] = exchange.halt(heard), exchange.halt(lost, lose=True)
            if len(expected) > 3:
                resumed.append(list(expected)[1])
                del expected[resumed[-1]]
                exchange.resume(resumed[-1])
            await until(lambda: starts(halts) == expected and halts.can_trade("AAPL"))

        with gateway:
            await go_on()
            for step in (size, -size, -size):
                clock.step(step)
                await go_on()
        await until(lambda: not halts.live)
        with gateway:  # Its clock is now behind what it has journaled.
            await go_on()
            clock.step(size)
            await go_on()
    assert [state.symbol async for state in changes if state.tradable and state.symbol != "AAPL"] == resumed
