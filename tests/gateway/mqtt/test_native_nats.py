"""The embedded broker's native port, read by NATS's own client."""

import json
import socket

import nats
import pytest

from gateway.mqtt.broker import BrokerError, EmbeddedBroker
from gateway.mqtt.settings import MqttSettings
from tests.support import free_port, until
from tests.support.daemon import daemon, notice


async def test_a_native_subscriber_gets_the_documented_subjects(tmp_path):
    port, heard = free_port(), {}

    async def keep(message):
        heard[message.subject] = json.loads(message.data)

    async with (
        daemon(tmp_path, mqtt=f"embedded_port = 0\nembedded_nats_port = {port}") as running,
        await nats.connect(f"nats://127.0.0.1:{port}") as client,
    ):
        await client.subscribe("halts.v1.>", cb=keep)
        await client.flush()
        running.submit([notice("halt", "BRK.B", market="XNYS"), notice("halt", "*", reason="sip_halt")])
        subjects = {f"halts.v1.{name}" for name in ("gateway", "market", "snapshot", "state.BRK//B")}
        await until(lambda: heard.keys() == subjects)
    state = heard["halts.v1.state.BRK//B"]
    assert (state["symbol"], state["tradable"]) == ("BRK.B", False)


async def test_a_taken_native_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(BrokerError, match=f"port {port} is taken.*embedded_nats_port"):
            await EmbeddedBroker(tmp_path, 0, port).start()


@pytest.mark.parametrize(("port", "url"), [(-1, None), (65536, None), (1883, None), (4222, "mqtt://127.0.0.1:1")])
def test_a_native_port_that_cannot_work_is_refused(port, url):
    with pytest.raises(ValueError, match="embedded_nats_port"):
        MqttSettings(embedded_nats_port=port, url=url)
