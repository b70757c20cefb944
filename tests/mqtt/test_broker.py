import asyncio
import os
import signal
import socket
import sys

import pytest

from gateway.mqtt.broker import BrokerError, EmbeddedBroker, find_nats_server
from tests.support.brokers import Subscriber
from tests.support.fake_gateway import FakeView, publishing, until


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def test_it_is_restarted_on_the_same_port_with_its_retained_messages(tmp_path):
    broker = EmbeddedBroker(tmp_path / 'a "state" $dir', 0)
    await broker.start()
    url, watching = broker.url, asyncio.create_task(broker.run())
    try:
        async with publishing(view := FakeView(), url) as publisher:
            view.halt("AAPL")
            await until(lambda: publisher.in_sync)
            await publisher.close()
        os.kill(broker.pid, signal.SIGKILL)
        await until(lambda: broker.restarts == 1)
        assert broker.url == url
        with Subscriber(broker.port) as subscriber:
            assert subscriber.wait_for("halts/v1/state/AAPL")["status"] == "halted"
    finally:
        watching.cancel()
        await broker.stop()
    assert not listening(broker.port)


async def test_a_taken_port_is_named_with_the_mend(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(BrokerError, match=rf"port {port} is taken.*embedded_port"):
            await EmbeddedBroker(tmp_path, port).start()


async def test_it_dies_with_a_gateway_that_is_killed(tmp_path):
    program = """
import asyncio, pathlib, sys, uvloop
from gateway.mqtt.broker import EmbeddedBroker
async def main():
    broker = EmbeddedBroker(pathlib.Path(sys.argv[1]), 0)
    await broker.start()
    print(broker.port, flush=True)
    await broker.run()
uvloop.run(main())
"""
    gateway = await asyncio.create_subprocess_exec(sys.executable, "-c", program, tmp_path, stdout=-1)
    port = int(await gateway.stdout.readline())
    assert listening(port)
    gateway.kill()
    await gateway.wait()
    await until(lambda: not listening(port), timeout=5)


async def test_one_on_the_path_comes_first_and_its_last_words_are_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert os.access(find_nats_server(), os.X_OK)
    (program := tmp_path / "nats-server").write_text("#!/bin/sh\necho 'too old' >&2\n")
    program.chmod(0o755)
    with pytest.raises(BrokerError, match="did not start: too old"):
        await EmbeddedBroker(tmp_path, 0).start()
