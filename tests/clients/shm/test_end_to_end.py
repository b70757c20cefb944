"""From a UDP halt to the C and Java readers, through real processes that are frozen, killed and started again."""

import signal

from tests.support import until
from tests.support.bridges import STALE_AFTER, check_fails_closed, no_within_stale_after, site, until_it_says

SHORTER = 1.25


async def test_the_readers_follow_halts_and_fail_closed(tmp_path, path, readers):
    can_trade = [reader.can_trade for reader in readers]
    slack = SHORTER - STALE_AFTER + 0.1  # A last heartbeat may be on its way.
    with site(tmp_path) as running, running.bridge("shm", "--path", path, "--stale-after", SHORTER) as bridge:
        await until(path.exists)
        assert {reader.open(path) for reader in readers} == {"open"}
        for frozen in (bridge.process, running.gateway.process):
            await until_it_says(can_trade, {"AAPL": True}, bridge)
            frozen.send_signal(signal.SIGSTOP)
            await no_within_stale_after(can_trade, "AAPL", slack)
            frozen.send_signal(signal.SIGCONT)
        await check_fails_closed(running, bridge, can_trade, slack)
