"""A halt behind 60,000 waiting packets in each format, beside a C loop that only calls `recvmmsg` on the same packets.

The gateway is stopped while its socket fills. Its time runs from when it is continued until a subscriber has the halt.
The socket's buffer must be large: run as root, or after `sysctl net.core.rmem_max=67108864`.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from struct import pack
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.rig import LOOPBACK, Gateway, Tap, judged, running_broker, running_gateway, symbols
from benchmarks.traffic import FORMATS, UDP_SEGMENT, Traffic
from feeds import native
from feeds.market.times import SECOND
from feeds.transport import udp
from feeds.transport.addresses import Line
from tests.support import free_udp_port
from tests.support.brokers import Broker

WAITING, BURST = 60_000, 50
RUNS, PYTHON_RUNS, TARGET = 9, 1, 1.5
SETTINGS = {"nasdaq-basic": 'covers = ["XNAS"]\n'}


def fill(port: int, traffic: Traffic, symbol: str) -> None:
    packets, size = traffic.market_data(WAITING), traffic.packet_bytes
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect((LOOPBACK, port))
        for start in range(0, len(packets), BURST * size):
            sender.sendmsg([packets[start : start + BURST * size]], [(socket.SOL_UDP, UDP_SEGMENT, pack("H", size))])
        sender.send(traffic.halt(symbol))


def time_c_loop(program: Path, format: str) -> tuple[float, float]:
    """Seconds, and CPU seconds."""
    with udp.listen(Line.parse(f"udp://{LOOPBACK}:{(port := free_udp_port())}")) as sock:
        fill(port, Traffic(format), "AAAA")
        count, seconds, cpu = subprocess.check_output([program, str(sock.fileno())], pass_fds=[sock.fileno()]).split()
    assert int(count) == WAITING + 1, f"the socket held only {int(count):,} packets"
    return float(seconds), float(cpu)


def time_gateway(gateway: Gateway, broker: Broker, traffic: Traffic, symbol: str) -> tuple[float, float]:
    tap = Tap(broker.port, f"halts/v1/state/{symbol}")
    gateway.process.send_signal(signal.SIGSTOP)
    os.waitpid(gateway.process.pid, os.WUNTRACED)
    fill(gateway.udp_port, traffic, symbol)
    cpu, start = gateway.cpu_seconds(), time.time_ns()
    gateway.process.send_signal(signal.SIGCONT)
    [(at, _), *_] = tap.take(1)
    time.sleep(0.005)  # The kernel's count of CPU time lags while a process runs.
    return (at - start) / SECOND, gateway.cpu_seconds() - cpu


def measure(broker: Broker, program: Path, format: str, count: int) -> list[float]:
    """The medians of the gateway's two times and the C loop's, after a run to warm up."""
    with running_gateway(broker, format, SETTINGS.get(format, "")) as gateway:
        traffic = Traffic(format)
        runs = [(*time_gateway(gateway, broker, traffic, s), *time_c_loop(program, format)) for s in symbols(count + 1)]
        assert gateway.metric("source_packets_total") == (count + 1) * (WAITING + 1)
        assert gateway.metric("source_errors_total") == gateway.metric("source_gaps_total") == 0
    return [median(each) for each in zip(*runs[1:], strict=True)]


def main() -> None:
    print(f"scanner: {native.WHICH}")
    with TemporaryDirectory() as folder:
        program = Path(folder, "drain")
        subprocess.run(["cc", "-O2", Path(__file__).with_name("drain.c"), "-o", program], check=True)
        for format in sys.argv[1:] or FORMATS:
            with running_broker() as broker:
                ours, cpu, theirs, their_cpu = measure(broker, program, format, RUNS)
            with running_broker() as broker, patch.dict(os.environ, {native.SWITCH: "python"}):
                python_cpu = measure(broker, program, format, PYTHON_RUNS)[1]
            print(
                f"{format}: {ours / theirs:.2f}x (at most {TARGET}x: {judged(ours <= TARGET * theirs)});"
                f" {ours * 1000:.1f} ms against {theirs * 1000:.1f}; by CPU time {cpu / their_cpu:.2f}x;"
                f" packets for each CPU second: {round(WAITING / cpu, -4):,.0f},"
                f" and {round(WAITING / python_cpu, -4):,.0f} without the scanner",
                flush=True,
            )


if __name__ == "__main__":
    main()
