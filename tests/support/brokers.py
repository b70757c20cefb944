"""Real brokers on free loopback ports, and a subscriber that shares no code with the product.

with mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber: ...
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

import paho.mqtt.client as paho
import pytest

from gateway.mqtt.broker import find_nats_server
from tests.support import free_port


class Broker:
    """A broker process that can be killed, frozen and started again on the same port."""

    def __init__(self, command, port, log):
        self.command, self.port, self.log = command, port, log
        self.url = f"mqtt://127.0.0.1:{port}"
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return self
            except OSError:
                time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"the broker did not start:\n{self.log.read_text()}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


def mosquitto(folder, settings="allow_anonymous true", port=None):
    """Mosquitto with its defaults, apart from `settings`. Skips the test where it is not installed."""
    program = shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin")
    if program is None:
        pytest.skip("mosquitto is not installed")
    port = port or free_port()
    config = folder / f"mosquitto-{port}.conf"
    config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")
    return Broker([program, "-c", str(config)], port, folder / f"mosquitto-{port}.log")


def nats(folder, settings=""):
    port = free_port()
    config = folder / f"nats-{port}.conf"
    config.write_text(
        f'server_name: n{port}\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{folder}/nats-{port}" }}\n'
        f'mqtt {{ listen: "127.0.0.1:{port}" }}\n{settings}\n'
    )
    return Broker([find_nats_server(), "-c", str(config)], port, folder / f"nats-{port}.log")


@contextmanager
def nats_cluster(folder):
    """Three nodes. They take some seconds to elect a leader, and turn MQTT clients away until then."""
    ports = [free_port() for _ in range(3)]
    routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports)
    with ExitStack() as stack:
        yield [
            stack.enter_context(nats(folder, f'cluster {{ name: c, listen: "127.0.0.1:{port}", routes: [{routes}] }}'))
            for port in ports
        ]


class Subscriber:
    """Plain paho in a thread. `messages` holds (topic, decoded JSON, retained) in the order of arrival."""

    def __init__(self, port, topic="halts/#", qos=1):
        self.messages = []
        self._arrived = threading.Condition()
        subscribed = threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = self._on_message
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(20), "the broker did not take the subscription"

    def _on_message(self, client, userdata, message):
        with self._arrived:
            self.messages.append((message.topic, json.loads(message.payload or "null"), bool(message.retain)))
            self._arrived.notify_all()

    def wait_for(self, topic, matches=lambda payload: True, timeout=20):
        """The first such payload, past or to come. It blocks: in async tests use `asyncio.to_thread`."""
        deadline, seen = time.monotonic() + timeout, 0
        with self._arrived:
            while True:
                for name, payload, _ in self.messages[seen:]:
                    if name == topic and matches(payload):
                        return payload
                seen = len(self.messages)
                assert self._arrived.wait(deadline - time.monotonic()), f"no such message came on {topic}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
