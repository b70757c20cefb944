import asyncio

from structlog.testing import capture_logs

from feeds.market.bands import BandFilter
from gateway.sources import supervisor as module
from gateway.sources.supervisor import Supervisor
from tests.support import until
from tests.support.live import CALENDAR, Memory


class Scripted:
    """Fails in each of these ways in turn, then stays up."""

    def __init__(self, *faults):
        self.faults = list(faults)

    async def run(self, link):
        if not self.faults:
            link.heard()
            await asyncio.Future()
        if fault := self.faults.pop(0):
            raise fault


async def test_a_failing_source_is_restarted_with_backoff_and_takes_no_other_down(monkeypatch):
    sleep, delays, notices = asyncio.sleep, [], []

    async def short_sleep(seconds):
        if asyncio.current_task().get_name() == "source flaky":
            delays.append(seconds)
        await sleep(min(seconds, 0.001))

    monkeypatch.setattr(asyncio, "sleep", short_sleep)
    supervisor = Supervisor(
        [], now=lambda: 1, emit=notices.extend, journal=Memory(), open_rows=list, bands=BandFilter(), calendar=CALENDAR
    )
    faults = [KeyError("bug"), asyncio.CancelledError(), None, ExceptionGroup("", [OSError()]), *[OSError("no")] * 6]
    supervisor.add("flaky", "directory", Scripted(*faults))
    supervisor.add("directory", "directory", Scripted())
    with capture_logs() as logs:
        task = asyncio.create_task(supervisor.run())
        await until(lambda: all(health.healthy for health in supervisor.health().values()))
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()
    assert [counters.restarts for counters in supervisor.counters.values()] == [len(faults), 0]
    assert delays[:7] == sorted(delays[:7])
    assert delays[0] <= module.FIRST_RETRY_SECONDS < 20 < delays[-1] <= module.LAST_RETRY_SECONDS
    assert logs[0]["exc_info"] is faults[0]
    assert notices == []
    assert {each.level for each in supervisor.coverage().values()} == {"none"}
