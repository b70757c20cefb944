"""A UDP exchange, the real daemon and a bridge process, and the story that every output must tell.

with site(tmp_path) as running, running.bridge("shm", "--path", path) as bridge:
    await check_fails_closed(running, bridge, reader.can_trade)
"""

import asyncio
import inspect
import signal
import subprocess
import time
from contextlib import contextmanager

from tests.faults.rig import Exchange, gateway_on
from tests.support import GATEWAY
from tests.support.brokers import mosquitto

STALE_AFTER = 3.0


class BridgeProcess:
    """`halt-gateway bridge ...`, which can be killed, frozen and started again."""

    def __init__(self, arguments, log, **options):
        self.command, self.log, self._options = [*GATEWAY, "bridge", *map(str, arguments)], log, options

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log, **self._options)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Together:
    """Several bridges that are started, killed and stopped as one."""

    def __init__(self, *bridges):
        self._bridges, self.log = bridges, self

    def read_text(self):
        return "\n".join(bridge.log.read_text() for bridge in self._bridges)

    def start(self):
        for bridge in self._bridges:
            bridge.start()
        return self

    def stop(self, how=signal.SIGTERM):
        for bridge in self._bridges:
            bridge.process.send_signal(how)
        return max(abs(bridge.process.wait(30)) for bridge in self._bridges)

    kill, __enter__, __exit__ = BridgeProcess.kill, BridgeProcess.__enter__, BridgeProcess.__exit__


class Site:
    def __init__(self, folder, exchange, broker, gateway):
        self.folder, self.exchange, self.broker, self.gateway = folder, exchange, broker, gateway

    def bridge(self, output, *arguments, **options):
        arguments = [output, "--broker", self.broker.url, *arguments]
        return BridgeProcess(arguments, self.folder / f"bridge-{output}.log", **options)


@contextmanager
def site(folder):
    """AAPL and ZVZZT are listed and trading. The broker is apart from the gateway, so it outlives a kill."""
    with Exchange() as exchange, mosquitto(folder) as broker:
        exchange.list("AAPL", "ZVZZT")
        with gateway_on(broker, folder, exchange.source(more='hours = "always"')) as gateway:
            yield Site(folder, exchange, broker, gateway)


async def answer(can_trade, symbol):
    """Of a list of readers, None unless they agree."""
    if isinstance(can_trade, list):
        answers = {await answer(each, symbol) for each in can_trade}
        return answers.pop() if len(answers) == 1 else None
    given = can_trade(symbol)
    return bool(await given if inspect.isawaitable(given) else given)


async def until_it_says(can_trade, expected, bridge):
    """`expected` maps symbols to answers."""
    deadline = time.monotonic() + 30
    while (given := {symbol: await answer(can_trade, symbol) for symbol in expected}) != expected:
        assert time.monotonic() < deadline, f"{given}\n{bridge.log.read_text()}"
        await asyncio.sleep(0.01)


async def no_within_stale_after(can_trade, symbol, slack=0.0):
    """Call it once the loss has happened. Load cannot fail it: only a yes to a question asked too late does."""
    limit = time.monotonic() + STALE_AFTER + slack
    while True:
        asked_at = time.monotonic()
        if await answer(can_trade, symbol) is False:
            return
        assert asked_at < limit, f"{symbol} was still tradable {STALE_AFTER} s after the loss"
        await asyncio.sleep(0.01)


async def check_fails_closed(running, bridge, can_trade, slack=0.0):
    """`can_trade(symbol)` is the reader's answer, and may be a coroutine. `slack` is for an output's own transit."""
    await until_it_says(can_trade, {"AAPL": True, "ZVZZT": True, "NOSUCH": False}, bridge)
    running.exchange.halt("ZVZZT")
    await until_it_says(can_trade, {"ZVZZT": False, "AAPL": True}, bridge)

    running.gateway.kill()
    await no_within_stale_after(can_trade, "AAPL", slack)
    running.gateway.start()
    await until_it_says(can_trade, {"AAPL": True}, bridge)
    assert await answer(can_trade, "ZVZZT") is False

    bridge.kill()
    running.exchange.halt("AAPL")
    running.exchange.resume("ZVZZT")
    await no_within_stale_after(can_trade, "AAPL", slack)
    bridge.start()
    await until_it_says(can_trade, {"ZVZZT": True}, bridge)
    assert await answer(can_trade, "AAPL") is False

    assert bridge.stop() == 0
    await no_within_stale_after(can_trade, "ZVZZT", slack)
