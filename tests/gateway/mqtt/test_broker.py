import asyncio
import os
import signal
import socket
import sys

import pytest

from gateway.mqtt import broker as broker_module
from gateway.mqtt.broker import BrokerError, EmbeddedBroker, find_nats_server
from tests.support import until
from tests.support.brokers import Subscriber
from tests.support.fake_gateway import FakeView, publishing


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
async def test_it_is_restarted_on_the_same_port_and_gets_the_state_again(tmp_path, monkeypatch, how):
    monkeypatch.setattr(broker_module, "MEMORY", tmp_path / "absent")
    monkeypatch.setenv("TMPDIR", str(temporary := tmp_path / 'a "temporary" $dir'))
    temporary.mkdir()
    broker = EmbeddedBroker(tmp_path, 0)
    await broker.start()
    url = broker.url
    async with publishing(view := FakeView(), url) as publisher:
        watching = asyncio.create_task(broker.run(lambda: publisher.published))
        try:
            view.halt("AAPL")
            await until(lambda: publisher.in_sync)
            assert list(temporary.iterdir()) == [broker.store]
            with monkeypatch.context() as hurried:
                hurried.setattr(broker_module, "WATCH_SECONDS", 0.001)
                os.kill(broker.pid, how)
                await until(lambda: broker.pid is None)
            await until(lambda: publisher.reconnects and publisher.in_sync)
            assert (broker.url, broker.restarts) == (url, 1)
            with Subscriber(broker.port) as subscriber:
                assert subscriber.wait_for("halts/v1/state/AAPL")["status"] == "halted"
        finally:
            watching.cancel()
            await broker.stop()
    assert not listening(broker.port)
    assert list(temporary.iterdir()) == []


async def test_a_taken_port_is_named_with_the_mend(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(BrokerError, match=rf"port {port} is taken.*embedded_port"):
            await EmbeddedBroker(tmp_path, port).start()


async def test_it_and_its_store_go_with_a_gateway_that_is_killed(tmp_path):
    program = """
import asyncio, pathlib, sys, uvloop
from gateway.mqtt.broker import EmbeddedBroker
async def main():
    broker = EmbeddedBroker(pathlib.Path(sys.argv[1]), 0)
    await broker.start()
    print(broker.port, broker.store, flush=True)
    await asyncio.Future()
uvloop.run(main())
"""
    gateway = await asyncio.create_subprocess_exec(sys.executable, "-c", program, tmp_path, stdout=-1)
    port, store = (await gateway.stdout.readline()).split()
    assert listening(int(port)) and os.path.isdir(store)
    gateway.kill()
    await gateway.wait()
    await until(lambda: not listening(int(port)) and not os.path.exists(store))


async def test_one_on_the_path_comes_first_and_its_last_words_are_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert os.access(find_nats_server(), os.X_OK)
    (program := tmp_path / "nats-server").write_text("#!/bin/sh\necho 'too old' >&2\n")
    program.chmod(0o755)
    with pytest.raises(BrokerError, match="did not start: too old"):
        await EmbeddedBroker(tmp_path, 0).start()
