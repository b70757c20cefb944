"""What the benchmarks share: a broker, a gateway, a sender and a subscriber, all on loopback."""

import multiprocessing
import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, product
from pathlib import Path
from string import ascii_uppercase
from struct import pack
from tempfile import TemporaryDirectory
from typing import Any

from feeds.utp.encode import utp_directory
from feeds.wire.encode import mold_packet
from haltstate.frames import Delivery, Frames
from tests.support import free_udp_port
from tests.support.brokers import Broker, mosquitto
from tests.support.daemon import GatewayProcess, write_config

LOOPBACK = "127.0.0.1"
SHIPPED_SETTINGS = "allow_anonymous true\nmax_queued_messages 100000\nset_tcp_nodelay true"


def symbols(count: int) -> list[str]:
    return ["".join(letters) for letters in islice(product(ascii_uppercase, repeat=4), count)]


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]


def judged(met: bool) -> str:
    return "met" if met else "MISSED"


@contextmanager
def running_broker() -> Iterator[Broker]:
    with TemporaryDirectory() as folder, mosquitto(Path(folder), SHIPPED_SETTINGS) as broker:
        yield broker


@contextmanager
def process(work: Callable[..., None], *args: Any) -> Iterator[multiprocessing.Process]:
    child = multiprocessing.Process(target=work, args=args)
    child.start()
    try:
        yield child
    finally:
        child.kill()
        child.join()


class Gateway(GatewayProcess):
    """`halt-gateway run`, journal on, with one UDP source, which may have `more` keys."""

    def __init__(self, folder: Path, broker: Broker, format: str, more: str) -> None:
        self.udp_port = free_udp_port()
        line = f"udp://{LOOPBACK}:{self.udp_port}"
        source = f'[[source]]\nname = "feed"\nformat = "{format}"\nlines = ["{line}"]\nhours = "always"\nsilence = 0\n'
        all_day = '[rules.hours]\nend = "23:59:59"\nearly_end = "23:59:59"\n'  # A breaker then halts at any hour.
        super().__init__(write_config(folder, source + more + all_day, mqtt=f'url = "{broker.url}"'))

    def cpu_seconds(self) -> float:
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in tasks) / 1e9

    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def wait_until_idle(self) -> None:
        """Longer than the pause between the journal's batches, and between snapshots."""
        while True:
            before = self.cpu_seconds()
            time.sleep(0.7)
            if self.cpu_seconds() - before < 0.02:
                return


@contextmanager
def running_gateway(broker: Broker, format: str = "utp", more: str = "") -> Iterator[Gateway]:
    with TemporaryDirectory() as folder, Gateway(Path(folder), broker, format, more) as gateway:
        yield gateway


class MoldSender:
    def __init__(self, port: int, sequence: int = 1) -> None:
        self.sequence = sequence
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect((LOOPBACK, port))

    def send(self, *messages: bytes) -> None:
        self._socket.send(mold_packet(self.sequence, messages))
        self.sequence += len(messages)

    def send_all(self, messages: Sequence[bytes]) -> None:
        for start in range(0, len(messages), 14):
            self.send(*messages[start : start + 14])

    def list_symbols(self, names: Sequence[str]) -> None:
        now = time.time_ns()
        self.send_all([utp_directory(name, now) for name in names])


class Tap:
    """The least that a subscriber can be, so as to add little to what it measures. It skips retained messages."""

    def __init__(self, port: int, topic: str) -> None:
        self.socket = socket.create_connection((LOOPBACK, port), timeout=60)
        self._frames = Frames()
        connect = b"\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
        subscribe = pack(">HH", 1, len(topic)) + topic.encode() + b"\0"
        for kind, body, answer_bytes in ((0x10, connect, 4), (0x82, subscribe, 5)):
            self.socket.sendall(bytes([kind, len(body)]) + body)
            self.socket.recv(answer_bytes, socket.MSG_WAITALL)

    def read(self) -> tuple[int, list[Delivery]]:
        """When the next bytes came, and the messages that they complete."""
        data = self.socket.recv(1 << 20)
        now = time.time_ns()
        if not data:
            raise ConnectionError("the broker closed the connection")
        return now, [each for each in self._frames.feed(data) if isinstance(each, Delivery) and not each.retained]

    def take(self, count: int) -> list[tuple[int, Delivery]]:
        taken: list[tuple[int, Delivery]] = []
        while len(taken) < count:
            now, deliveries = self.read()
            taken += [(now, each) for each in deliveries]
        return taken
