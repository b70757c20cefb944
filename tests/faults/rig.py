"""What the fault tests share. `FAULTS=full` gives the full sizes, and `pytest -s` shows what they measure."""

import asyncio
import json
import mmap
import os
import re
import socket
import sys
import threading
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import islice, product
from pathlib import Path
from string import ascii_uppercase

import pytest

from feeds.market.times import parse_time
from feeds.utp.encode import utp_action, utp_directory
from feeds.wire import mold
from feeds.wire.encode import mold_packet
from tests.support import ROOT, free_udp_port
from tests.support.daemon import GatewayProcess, write_config

FULL = os.environ.get("FAULTS") == "full"
full_size_only = pytest.mark.skipif(not FULL, reason="runs with FAULTS=full")


def measured(what, **figures):
    shown = (
        f"{name} {value:,.3f}" if isinstance(value, float) else f"{name} {value}" for name, value in figures.items()
    )
    print(f"\n{what}: {', '.join(shown)}")


@contextmanager
def timed(figures, name):
    began = time.monotonic()
    yield
    figures[name] = time.monotonic() - began


def symbols(count):
    """Four letters each, in order. None is AAPL, which the tests leave trading."""
    return ["S" + "".join(letters) for letters in islice(product(ascii_uppercase, repeat=3), count)]


class Exchange:
    """One UTP channel on loopback, with heartbeats and a re-request server. `now` is its clock."""

    def __init__(self):
        self.shift = 0
        self.ports = []
        self._messages = []
        self._lock = threading.Lock()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self._closed = False
        self._thread = threading.Thread(target=self._serve)
        self.request_url = f"udp://127.0.0.1:{self._socket.getsockname()[1]}"

    def now(self):
        return time.time_ns() + self.shift

    def new_line(self):
        self.ports.append(free_udp_port())
        return f"udp://127.0.0.1:{self.ports[-1]}"

    def source(self, *, rerequest=True, more=""):
        asks = f'rerequest = ["{self.request_url}"]' if rerequest else ""
        return f'[[source]]\nname = "utp"\nformat = "utp"\nlines = ["{self.new_line()}"]\n{asks}\n{more}\n'

    def send(self, *messages, lose=False):
        for start in range(0, len(messages), 100):
            with self._lock:
                packet = mold_packet(len(self._messages) + 1, messages[start : start + 100])
                self._messages += messages[start : start + 100]
                if not lose:
                    self._to_all(packet)

    def list(self, *names):
        self.send(*(utp_directory(name, self.now()) for name in names))

    def halt(self, *names, **how):
        at = self.now()
        self.send(*(utp_action(name, "H", at, "T1") for name in names), **how)
        return at

    def resume(self, *names):
        self.send(*(utp_action(name, "T", self.now()) for name in names))

    def _to_all(self, packet):
        for port in self.ports:
            self._socket.sendto(packet, ("127.0.0.1", port))

    def _serve(self):
        while not self._closed:
            with suppress(TimeoutError):
                request, sender = self._socket.recvfrom(100)
                _, first, count = mold.HEADER.unpack(request)
                self._socket.sendto(mold_packet(first, self._messages[first - 1 : first - 1 + min(count, 500)]), sender)
            with self._lock:
                self._to_all(mold_packet(len(self._messages) + 1))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self._socket.close()


class Clock:
    """The wall clock of a gateway started with `command`. The machine's own is never touched."""

    def __init__(self, folder, exchange, start="2026-03-02 10:00"):
        (path := folder / "clock").write_bytes(bytes(8))
        with path.open("r+b") as file:
            self._shift = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
        self._shift[0] = exchange.shift = parse_time(start) - time.time_ns()
        self.command = [sys.executable, "-m", "tests.faults.shifted", str(path)]

    def step(self, nanoseconds):
        self._shift[0] += nanoseconds


def gateway_on(broker, folder, sources, clock=None):
    """With no broker, on the embedded one."""
    config = write_config(folder, sources, mqtt=f'url = "{broker.url}"' if broker else "embedded_port = 0")
    return GatewayProcess(config, clock.command, cwd=ROOT) if clock else GatewayProcess(config)


def halts_held(gateway):
    """The start of each open halt, asked over HTTP."""
    states = json.loads(gateway.get("/v1/state")[1])["states"]
    return {state["symbol"]: state["halt"]["started_at"] for state in states if state["halt"]}


def starts(client):
    return {state.symbol: state.halt.started_at for state in client.halted()} if client.live else None


def megabytes(process, line="VmRSS"):
    """VmHWM is the peak. NaN where there is no /proc."""
    with suppress(FileNotFoundError):
        return int(re.search(rf"{line}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024
    return float("nan")


def megabytes_in(folder):
    size = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size / (1 << 20)


@asynccontextmanager
async def meanwhile(work):
    """Run a coroutine beside the block. If it fails, so does the test."""
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
