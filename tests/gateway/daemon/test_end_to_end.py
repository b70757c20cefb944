"""The daemon as a process: wire bytes in over UDP, state out to an MQTT client that shares no code with it."""

import json
import os
import re
import signal
import socket
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from feeds.market.times import MINUTE
from feeds.utp.encode import utp_action
from feeds.wire.encode import mold_packet
from haltstate import Timestamp
from tests.support import cli, free_udp_port, until
from tests.support.brokers import Subscriber, mosquitto
from tests.support.daemon import GatewayProcess, notice_line, write_config


def utp_source(port):
    return f'[[source]]\nname = "uqdf"\nformat = "utp"\nlines = ["udp://127.0.0.1:{port}"]\nhours = "always"\n'


def send(port, packet):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.sendto(packet, ("127.0.0.1", port))


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_a_utp_halt_reaches_a_subscriber_and_outlives_sigkill_of_gateway_and_broker(kind, tmp_path):
    port, declared = free_udp_port(), time.time_ns() - MINUTE
    with ExitStack() as stack:
        broker = stack.enter_context(mosquitto(tmp_path)) if kind == "mosquitto" else None
        mqtt = f'url = "{broker.url}"' if broker else "embedded_port = 0"
        gateway = stack.enter_context(GatewayProcess(write_config(tmp_path, utp_source(port), mqtt=mqtt)))
        with Subscriber(gateway.mqtt_port) as subscriber:
            send(port, mold_packet(1, [utp_action("ZVZZT", "H", declared, "T1", sent_at=time.time_ns())]))
            first = subscriber.wait_for("halts/v1/state/ZVZZT")
            for child in gateway.children():
                os.kill(child, signal.SIGKILL)
            gateway.kill()
        assert (first["status"], first["tradable"], first["change"]) == ("halted", False, "halted")
        assert (first["halt"]["reason"], first["halt"]["start_basis"]) == ("news_pending", "official")
        assert first["halt"]["started_at"] == str(Timestamp(declared))

        if broker:
            broker.kill()
            broker.start()  # With no persistence, so it comes back empty.
        gateway.start()
        with Subscriber(gateway.mqtt_port, "halts/v1/snapshot") as subscriber:
            snapshot = subscriber.wait_for("halts/v1/snapshot", lambda each: each["epoch"] > first["epoch"])
        with Subscriber(gateway.mqtt_port) as subscriber:
            again = subscriber.wait_for("halts/v1/state/ZVZZT", lambda state: state["epoch"] > first["epoch"])
        assert (again["status"], again["halt"]) == ("halted", first["halt"])
        assert "ZVZZT" in json.dumps(snapshot)


async def test_a_life_from_unready_to_sigterm(tmp_path):
    port = free_udp_port()
    config = write_config(tmp_path, utp_source(port))
    with GatewayProcess(config) as gateway, Subscriber(gateway.mqtt_port) as subscriber:
        status, body = gateway.get("/readyz")
        assert (gateway.get("/healthz")[0], status) == (200, 503) and "no live source covers XNAS" in body

        send(port, b"noise")
        send(port, mold_packet(1, [utp_action("ZVZZT", "P", time.time_ns(), "LUDP")]))
        subscriber.wait_for("halts/v1/state/ZVZZT")
        await until(lambda: gateway.get("/readyz")[0] == 200)
        metrics = gateway.get("/metrics")[1]
        assert re.search(r'^halt_gateway_source_errors_total\{.*source="uqdf".*\} 1\.0$', metrics, re.MULTILINE)
        assert "ZVZZT" not in metrics

        second = cli("run", "--config", config, timeout=60)
        assert second.returncode == 2 and str(tmp_path / "var") in second.stderr and "Traceback" not in second.stderr

        brokers = gateway.children()
        assert gateway.stop() == 0
        subscriber.wait_for("halts/v1/gateway", lambda heartbeat: not heartbeat["online"])
        assert brokers and not any(Path(f"/proc/{pid}").exists() for pid in brokers)


def test_notices_come_from_stdin(tmp_path):
    config = write_config(tmp_path, '[[source]]\nname = "desk"\nformat = "notices"\npath = "-"\n')
    with GatewayProcess(config, stdin=-1, text=True) as gateway, Subscriber(gateway.mqtt_port) as subscriber:
        with gateway.process.stdin as stdin:
            stdin.write("not json\n" + notice_line("halt", "ZVZZT"))
        assert subscriber.wait_for("halts/v1/state/ZVZZT")["status"] == "halted"
