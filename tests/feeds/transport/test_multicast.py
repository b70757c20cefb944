"""The packets are sent with TTL 0, inside a network namespace that holds nothing but this test."""

import asyncio
import shutil
import socket
import subprocess
import sys

import pytest
import uvloop

from feeds.market.times import parse_time
from feeds.utp.encode import utp_action
from feeds.wire.encode import mold_packet
from tests.support import until
from tests.support.live import Site

UNSHARE = ["unshare", "--user", "--map-root-user", "--net"]
NETWORK = """
ip link set lo up
ip link add feed0 type veth peer name feed1
ip address add 192.0.2.1/24 dev feed0
ip address add 192.0.2.2/24 dev feed0
ip address add 198.51.100.1/24 dev feed1
ip link set feed0 up
ip link set feed1 up
ip route add 224.0.0.0/4 dev feed0
"""
GROUP, OTHER_GROUP, PORT = "233.252.0.1", "233.252.0.2", 30001


def test_groups_interfaces_and_senders_are_kept_apart(request):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "sh", "-ec", NETWORK], capture_output=True).returncode:
        pytest.skip("no private network namespace with veth can be made here")
    command = [*UNSHARE, "sh", "-ec", NETWORK + 'exec "$0" -m tests.feeds.transport.test_multicast', sys.executable]
    result = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr


def multicast(symbol, group, sender):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(sender))
        sock.bind((sender, 0))
        sock.sendto(mold_packet(1, [utp_action(symbol, "H", parse_time("2026-03-02 10:00"))]), (group, PORT))


async def inside_the_namespace():
    assert {name for _, name in socket.if_nameindex()} >= {"feed0", "feed1"}
    expected = {
        f"{GROUP}:{PORT}": {"FIRST", "SECOND"},
        f"{GROUP}:{PORT}?interface=192.0.2.1": {"FIRST", "SECOND"},
        f"{GROUP}:{PORT}?interface=feed1": {"ACROSS"},
        f"{GROUP}:{PORT}?interface=feed0&source=192.0.2.2": {"SECOND"},
        f"{OTHER_GROUP}:{PORT}?interface=feed0": {"OTHER"},
        f"{GROUP}:{PORT}?interface=absent0": set(),
    }
    tables = [{"name": str(n), "format": "utp", "lines": [f"udp://{line}"]} for n, line in enumerate(expected)]
    async with Site(*tables) as site:
        multicast("FIRST", GROUP, "192.0.2.1")
        multicast("SECOND", GROUP, "192.0.2.2")
        multicast("ACROSS", GROUP, "198.51.100.1")
        multicast("OTHER", OTHER_GROUP, "192.0.2.1")
        await until(lambda: len(site.halted()) >= sum(map(len, expected.values())))
        for number, (line, symbols) in enumerate(expected.items()):
            assert {n.symbol for n in site.notices if n.source == str(number) and n.symbol} == symbols, line
        assert site.supervisor.health()["5"].problem.endswith("(interface absent0): No such device")


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(inside_the_namespace())
