"""What any output is told."""

import asyncio
from contextlib import asynccontextmanager, suppress
from itertools import cycle

import pytest

from gateway.bridges import mirror as module
from gateway.bridges.mirror import Mirror, mirror
from haltstate.testing import FakeHaltClient
from tests.faults.rig import meanwhile, symbols
from tests.support import until
from tests.support.buses import LiveFake


class Recorder:
    def __init__(self):
        self.calls, self.fail = [], False

    async def suspend(self, why):
        self.calls.append(why)

    async def write(self, update):
        if self.fail:
            self.fail = False
            raise ConnectionError("gone")
        self.deadline = update.deadline
        self.calls.append((update.whole, {row.symbol: (row.why, *row.venues) for row in update.rows}))

    def take(self):
        calls, self.calls = self.calls, []
        return calls


async def test_only_changes_are_written_and_a_breaker_comes_first_in_one_write():
    halts, output = FakeHaltClient(["A", "B"], require_complete=True), Recorder()
    copy = Mirror(halts, output)

    async def told():
        await copy.step()
        return output.take()

    with halts.watch(copy.touch):
        assert await told() == [(True, {"A": ("ok",), "B": ("ok",)})]
        assert await told() == [] and output.deadline == halts.live_until
        halts.halt("A", venue="XNYS")
        assert await told() == [(False, {"A": ("ok", "XNYS")})]
        halts.circuit_breaker(1)
        assert await told() == [
            "regulatory_halt",
            (False, {"A": ("regulatory_halt", "XNYS"), "B": ("regulatory_halt",)}),
        ]
        halts.resume("B")
        assert await told() == [(False, {"B": ("ok",)})]
        halts.go_incomplete()
        assert (await told())[0][1]["B"] == ("incomplete",)
        halts.go_stale()
        assert (await told(), await told()) == (["stale"], [])
        halts.go_live()
        assert (await told())[0][1]["B"] == ("ok",)


async def test_a_failed_output_is_opened_again_and_sent_everything_and_an_ending_bridge_says_stale(monkeypatch):
    monkeypatch.setattr(module, "RETRY_SECONDS", 0.01)
    halts, output = FakeHaltClient(["A", "B"]), Recorder()

    @asynccontextmanager
    async def opened():
        yield output

    async with meanwhile(mirror(halts, opened)):
        await until(lambda: len(output.calls) == 2)
        output.take()
        output.fail = True
        halts.halt("A")
        await until(lambda: len(output.calls) == 2)
        await asyncio.sleep(0)
    assert output.calls == ["stale", (True, {"A": ("regulatory_halt",), "B": ("ok",)}), "stale"]


@pytest.mark.parametrize("step", ["open", "suspend", "write"])
@pytest.mark.parametrize("fails", [False, True])
async def test_a_bridge_stops_though_its_outputs_library_loses_the_cancellation(step, fails):
    output, waiting = Recorder(), asyncio.Event()

    async def lose_it(*_):
        if not waiting.is_set():
            waiting.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
            if fails:
                raise ConnectionError("gone")

    @asynccontextmanager
    async def opened():
        if step == "open":
            await lose_it()
        yield output

    setattr(output, step, lose_it)
    bridge = asyncio.create_task(mirror(LiveFake(["A"]), opened))
    await waiting.wait()
    bridge.cancel()
    await asyncio.wait([bridge], timeout=5)
    assert bridge.cancelled()


async def test_a_halt_overtakes_a_review_of_every_row_and_the_deadline_waits_for_its_end(monkeypatch):
    monkeypatch.setattr(module, "REVIEW_ROWS", 2)
    halts, output = LiveFake(names := symbols(20), require_complete=True), Recorder()
    copy, write, deadlines = Mirror(halts, output), output.write, []

    async def write_and_halt(update):
        await write(update)
        deadlines.append(update.deadline)
        if len(deadlines) == 1:
            halts.halt(update.rows[0].symbol)

    with halts.watch(copy.touch):
        await copy.step()
        output.take()
        before, output.write = output.deadline, write_and_halt
        halts._deadline += 1
        halts.go_incomplete()
        await copy.step()
    parts = [rows for _, rows in output.take()]
    assert ("regulatory_halt",) in parts[1].values() and {name for rows in parts for name in rows} == set(names)
    assert deadlines == [before] * 9 + [before + 1]


async def test_a_review_ends_although_coverage_flaps(monkeypatch):
    monkeypatch.setattr(module, "REVIEW_ROWS", 2)
    halts, output = LiveFake(symbols(20), require_complete=True), Recorder()
    copy, flaps = Mirror(halts, output), cycle([halts.go_incomplete, halts.go_live])

    async def flap(update):
        next(flaps)()
        await asyncio.sleep(0)

    await copy.step()
    output.write = flap
    next(flaps)()
    await asyncio.wait_for(copy.step(), 5)
    assert not copy._unreviewed
