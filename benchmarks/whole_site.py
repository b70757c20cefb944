"""30 SIP channels with two lines each, at 400,000 packets a second in all, beside one channel at that rate.

The channels take turns to send a burst, on one line and then on the other. Each ends with a halt. Nothing is lost if
every packet is counted, no gap opens, and a subscriber gets every halt. CPU time is the daemon's, in all its threads.
"""

import socket
import time
from contextlib import ExitStack
from statistics import median
from struct import pack

from benchmarks.rig import LOOPBACK, Gateway, Tap, judged, running_broker, running_gateway, symbols
from benchmarks.traffic import UDP_SEGMENT, Traffic
from feeds import native
from tests.support import free_udp_port

SITE = ["utp"] * 6 + ["cta"] * 24  # UQDF and CQS.
RATE, SECONDS, RUNS = 400_000, 3, 3
BURSTS = (50, 10)  # Datagrams that the kernel cuts from one write.
TARGET = 1.3


class Site:
    def __init__(self, formats: list[str], stack: ExitStack, more: str = "") -> None:
        ports: set[int] = set()
        while len(ports) < 2 * len(formats):
            ports.add(free_udp_port())
        self._channels = [(Traffic(format), (ports.pop(), ports.pop())) for format in formats]
        sources = "".join(
            f'[[source]]\nname = "sip-{number}"\nformat = "{format}"\nhours = "always"\nsilence = 0\n'
            f"lines = {[f'udp://{LOOPBACK}:{port}' for port in lines]}\n{more}"
            for number, (format, (_, lines)) in enumerate(zip(formats, self._channels, strict=True))
        )
        self._broker = stack.enter_context(running_broker())
        self._gateway: Gateway = stack.enter_context(running_gateway(self._broker, more=sources))
        self._socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._names = iter(symbols(10_000))
        self._sent = 0

    def run(self, burst: int) -> tuple[float, float]:
        """The share of a core that the daemon took, and the rate that the sender kept."""
        turns, writes = RATE * SECONDS // (2 * burst * len(self._channels)), []
        for traffic, ports in self._channels:
            packets, size = traffic.market_data(turns * burst), burst * traffic.packet_bytes
            cut = [(socket.SOL_UDP, UDP_SEGMENT, pack("H", traffic.packet_bytes))]
            writes.append([([packets[at : at + size]], cut, ports) for at in range(0, len(packets), size)])
        in_order = [write for turn in zip(*writes, strict=True) for write in turn]
        tap = Tap(self._broker.port, "halts/v1/state/+")
        cpu, start = self._gateway.cpu_seconds(), time.monotonic()
        for number, (data, cut, ports) in enumerate(in_order):
            while time.monotonic() < start + number * SECONDS / len(in_order):
                pass  # A sleep would gather several bursts into one.
            for port in ports:
                self._socket.sendmsg(data, cut, 0, (LOOPBACK, port))
        rate = 2 * burst * len(in_order) / (time.monotonic() - start)
        halted = set()
        for traffic, ports in self._channels:
            halted.add(name := next(self._names))
            halt = traffic.halt(name)
            for port in ports:
                self._socket.sendto(halt, (LOOPBACK, port))
        while halted:
            halted -= {each.topic.rpartition("/")[2] for each in tap.read()[1]}
        self._sent += 2 * (burst * len(in_order) + len(self._channels))
        return (self._gateway.cpu_seconds() - cpu) / SECONDS, rate

    def faults(self) -> dict[str, float]:
        self._gateway.wait_until_idle()
        lines = self._gateway.get("/metrics")[1].splitlines()
        totals = {
            name: sum(float(line.split()[-1]) for line in lines if line.startswith(f"halt_gateway_source_{name}_total"))
            for name in ("packets", "gaps", "errors", "kernel_drops")
        }
        totals["uncounted packets"] = self._sent - totals.pop("packets")
        return {name: total for name, total in totals.items() if total}


def main() -> None:
    print(f"scanner: {native.WHICH}")
    with ExitStack() as stack:
        site, one = Site(SITE, stack), Site(["cta"], stack)
        for burst in BURSTS:
            runs = [(*site.run(burst), *one.run(burst)) for _ in range(RUNS)]
            ours, rate, theirs, _ = map(median, zip(*runs, strict=True))
            faults, its_faults = site.faults(), one.faults()
            print(
                f"bursts of {burst}: {ours / theirs:.2f}x the CPU"
                f" (at most {TARGET}x: {judged(ours <= TARGET * theirs)});"
                f" {ours:.0%} of a core against {theirs:.0%}, at {round(rate, -3):,.0f} packets/s;"
                f" no loss: {judged(not faults)} {faults or ''}"
                + (f"; the one channel fell behind, so its share is too low: {its_faults}" if its_faults else ""),
                flush=True,
            )
        helped = Site(["cta"], stack, "worker = true\n")
        time.sleep(2)  # For the worker to start.
        print(f"one channel with a worker: {helped.run(BURSTS[0])[0]:.0%} of the daemon's core")


if __name__ == "__main__":
    main()
