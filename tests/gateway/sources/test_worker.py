"""A channel in a process of its own behaves as one in the daemon does."""

import asyncio
import os
import signal
import socket
import time
from datetime import date
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar, HoursSettings
from feeds.source import Counters
from feeds.utp.encode import utp_action, utp_band, utp_control, utp_quote
from feeds.utp.settings import UtpSettings
from feeds.wire.encode import mold_packet
from gateway.sources.worker import WorkerSource
from tests.faults.rig import meanwhile
from tests.support import free_port, free_udp_port, until
from tests.support.brokers import Subscriber
from tests.support.daemon import GatewayProcess, write_config
from tests.support.live import send, settings
from tests.support.wire import at

pytestmark = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux's /proc")


class Site(GatewayProcess):
    def __init__(self, folder):
        self.port, self.sequence = free_udp_port(), 1
        source = f'name = "uqdf"\nformat = "utp"\nlines = ["udp://127.0.0.1:{self.port}"]\nhours = "always"'
        super().__init__(write_config(folder, f"[[source]]\n{source}\nworker = true\ngap_timeout = 0.05\n"))

    def send(self, *messages):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.sendto(mold_packet(self.sequence, messages), ("127.0.0.1", self.port))
        self.sequence += len(messages)

    async def heard(self):
        await until(lambda: self.send() or self.get("/readyz")[0] == 200)

    def workers(self):
        return [pid for pid in self.children() if b"worker" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


async def test_halts_counters_and_position_come_through_and_the_worker_ends_with_the_daemon(tmp_path):
    with Site(tmp_path) as site:
        await site.heard()
        with Subscriber(site.mqtt_port) as subscriber:
            site.send(utp_quote("AAAA", time.time_ns()), utp_action("AAAA", "H", time.time_ns(), "T1"))
            assert subscriber.wait_for("halts/v1/state/AAAA")["halt"]["sources"] == ["uqdf"]
        await until(lambda: site.metric("source_messages_total") == 2)
        [worker] = site.workers()
        assert site.stop() == 0 and not is_running(worker)

        site.sequence += 5  # Only the position that was saved on the way out can show this gap.
        site.start()
        await site.heard()
        await until(lambda: site.logged("source lost messages"))
        assert "messages 3 to 7" in site.logged("source lost messages")[0]["why"]
        [worker] = site.workers()
        site.kill()
        await until(lambda: not is_running(worker))


async def test_a_worker_that_cannot_listen_or_is_killed_is_reported_and_started_again(tmp_path):
    site = Site(tmp_path)
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", site.port))
        with site:
            await until(lambda: "cannot listen on" in site.get("/v1/sources")[1])
            squatter.close()
            await site.heard()
            os.kill(*site.workers(), signal.SIGKILL)
            await until(lambda: "worker process ended with status -9" in site.get("/v1/sources")[1])
            await site.heard()
            site.send(utp_action("AAAA", "H", time.time_ns(), "T1"))
            await until(lambda: "regulatory_halt" in site.get("/v1/verdict/AAAA")[1])


async def test_loading_a_gap_and_a_break_in_the_sequence_each_come_through_before_the_worker_is_heard(tmp_path):
    (tmp_path / "secret").write_text("secret")
    told, state, port = [], [None], free_udp_port()
    link = SimpleNamespace(counters=Counters(), up=False, recall=lambda: state[-1], remember=state.append)
    link.emit = link.error = link.lost = lambda *_: None
    for name in ("gap", "joined", "loading", "heard"):
        setattr(link, name, lambda *given, name=name: told.append((name, *given)))

    async def until_heard(session, **keys):
        told.clear()
        source = settings(name="uqdf", format="utp", lines=[f"udp://127.0.0.1:{port}"], **keys)
        async with meanwhile(WorkerSource(source, BandFilter()).run(link)):
            await until(lambda: send(port, mold_packet(1, [], session.ljust(10))) or ("heard",) in told)
        return told[: told.index(("heard",))]

    snapshot = {"url": f"tcp://127.0.0.1:{free_port()}", "username": "A", "password_file": str(tmp_path / "secret")}
    assert (await until_heard(b"DAY1", snapshot=snapshot))[:3] == [("gap", False), ("joined", False), ("loading", True)]
    assert await until_heard(b"DAY2") == [("gap", True), ("joined", True), ("joined", False), ("gap", False)]


async def test_a_resume_heard_elsewhere_lets_the_workers_next_band_through():
    bands, heard = BandFilter(), []
    settings = UtpSettings(name="uqdf", lines=(f"udp://127.0.0.1:{(port := free_udp_port())}",))
    link = SimpleNamespace(counters=Counters(), up=True, recall=lambda: None, emit=heard.extend)
    link.heard = link.remember = link.lost = link.gap = link.joined = lambda *_: None
    task = asyncio.create_task(WorkerSource(settings, bands).run(link))
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        numbers = count(1)

        def band():
            sock.sendto(mold_packet(next(numbers), [utp_band("AAAA", time.time_ns())]), ("127.0.0.1", port))

        await until(lambda: band() or link.counters.messages > 3)
        assert [notice.kind for notice in heard] == ["band"]
        bands.rearm("AAAA")
        await until(lambda: band() or len(heard) == 2)
    task.cancel()
    await asyncio.wait([task])


async def test_a_worker_has_the_configured_calendar_and_tells_of_its_feeds_day():
    bands, expected = BandFilter(Calendar(HoursSettings(holidays=(date(2026, 12, 16),)))), []
    settings = UtpSettings(name="uqdf", lines=(f"udp://127.0.0.1:{(port := free_udp_port())}",))
    link = SimpleNamespace(counters=Counters(), up=True, recall=lambda: None, expect=expected.append)
    link.heard = link.remember = link.emit = link.complete = link.gap = link.joined = lambda *_: None
    task = asyncio.create_task(WorkerSource(settings, bands).run(link))
    opening = mold_packet(1, [utp_control("I", at("20:30", "2026-12-14"))])
    await until(lambda: send(port, opening) or expected)
    end_of_day = utp_control("Z", at("20:10", "2026-12-15"))
    send(port, mold_packet(2, [end_of_day, utp_action("AAAA", "H", at("10:00", "2026-12-16"))]))
    await until(lambda: link.counters.test_messages == 1)
    assert expected == [at("21:00", "2026-12-15"), 0]
    task.cancel()
    await asyncio.wait([task])
