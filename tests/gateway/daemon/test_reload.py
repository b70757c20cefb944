import asyncio
import signal
import socket
import sqlite3
from contextlib import asynccontextmanager, closing
from itertools import groupby
from time import time_ns

import pytest
from structlog.testing import capture_logs

from feeds.notice import Kind
from feeds.transport import snapshot
from feeds.utp.encode import utp_action, utp_control, utp_directory
from feeds.wire.encode import mold_packet
from gateway.config import load_config
from gateway.sources import supervisor
from gateway.web.answers import judge
from haltstate import HaltClient
from tests.support import free_udp_port, until
from tests.support.daemon import NOTICES_SOURCE, Clock, GatewayProcess, daemon, notice, write_config
from tests.support.live import send


class Channel:
    def __init__(self, name, symbols="A-Z", now=None):
        self.name, self.symbols, self.now, self.port, self.next = name, symbols, now, free_udp_port(), 1

    def table(self, more=""):
        return (
            f'[[source]]\nname = "{self.name}"\nformat = "utp"\nsymbols = "{self.symbols}"\nsilence = 0\n'
            f'lines = ["udp://127.0.0.1:{self.port}"]\ngap_timeout = 0.05\n{more}\n'
        )

    def send(self, *messages, lost=False):
        if not lost:
            send(self.port, mold_packet(self.next, messages))
        self.next += len(messages)

    def start_the_day(self, symbol):
        self.send(utp_control("I", self.now()), utp_directory(symbol, self.now()))

    async def beat_until(self, condition):
        await until(lambda: self.send() or condition())


class Site:
    """AAAA is on the channel `early` and MMMM on `late`, and both are complete."""

    def __init__(self, folder):
        self.folder, self.clock = folder, Clock("10:00")
        self.early, self.late = Channel("early", "A-L", self.clock), Channel("late", "M-Z", self.clock)
        self.both = self.early.table() + self.late.table()

    @asynccontextmanager
    async def running(self, more=""):
        async with daemon(self.folder, self.both + more, clock=self.clock) as self.daemon:
            self.early.start_the_day("AAAA")
            self.late.start_the_day("MMMM")
            await until(lambda: self.why("AAAA") == self.why("MMMM") == "ok")
            yield

    def why(self, symbol):
        return judge(self.daemon, symbol, None, require_complete=True).verdict.why

    async def reload(self, sources, **tables):
        return await self.daemon.reload(lambda: load_config(write_config(self.folder, sources, **tables)))

    def ups_and_downs(self, name):
        with closing(sqlite3.connect(self.folder / "var/journal.db")) as journal:
            bodies = [body for (body,) in journal.execute("SELECT body FROM notices ORDER BY rowid")]
        kinds = (Kind.SOURCE_UP, Kind.SOURCE_DOWN)
        told = [kind for body in bodies if f'"source":"{name}"' in body for kind in kinds if f'"{kind}"' in body]
        return [kind for kind, _ in groupby(told)]  # A down that is dated back may take two notices.


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


async def test_a_removed_source_stops_covering_at_once_and_its_halts_stay(site):
    async with site.running(NOTICES_SOURCE):
        site.late.send(utp_action("MMMM", "H", site.clock(), "T1"))
        await until(lambda: site.why("MMMM") == "regulatory_halt")
        assert await site.reload(site.early.table() + NOTICES_SOURCE)
        coverage = site.daemon.heartbeat().coverage["XNAS"]
        assert (coverage.level, list(coverage.incomplete)) == ("none", [("M", "[")])
        assert site.why("AAAA") == "stale" and not site.daemon.view.state("MMMM").tradable
        assert 'source="late"' not in site.daemon.metrics().decode()
        with socket.socket(type=socket.SOCK_DGRAM) as freed:
            freed.bind(("127.0.0.1", site.late.port))

        with capture_logs() as logs:
            await site.reload(NOTICES_SOURCE)  # At a start, a file that is alone would vouch for every market.
        assert site.why("AAAA") == "stale"
        assert ['the coverage of source "desk"'] in [line.get("changes") for line in logs]
    assert site.ups_and_downs("late") == ["source_up", "source_down"]


@pytest.mark.parametrize(("missed_a_halt", "why"), [(False, "ok"), (True, "incomplete")])
async def test_a_changed_source_takes_up_its_position(site, missed_a_halt, why):
    async with site.running():
        await site.reload(site.early.table('hours = "always"') + site.late.table())
        assert site.why("AAAA") == "stale"
        if missed_a_halt:
            site.early.send(utp_action("AAAA", "H", site.clock(), "T1"), lost=True)
        seen = set()
        await site.early.beat_until(lambda: seen.add(site.why("AAAA")) or why in seen)
        assert ("ok" in seen) != missed_a_halt and site.why("MMMM") == "ok"
    assert site.ups_and_downs("early") == ["source_up", "source_down", "source_up"]
    assert site.ups_and_downs("late") == ["source_up"]


async def test_a_changed_source_keeps_its_snapshot_quota(site, monkeypatch):
    monkeypatch.setattr(snapshot, "JOIN_SECONDS", 0)
    (site.folder / "secret").write_text("secret")
    calls, channel = [], Channel("limited")
    async with await asyncio.start_server(lambda _, writer: calls.append(writer.close()), "127.0.0.1") as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        login = f'snapshot = {{ url = "{url}", username = "A", password_file = "secret", daily_limit = 1 }}\n'
        async with daemon(site.folder, channel.table(login), clock=site.clock) as site.daemon:
            await channel.beat_until(lambda: calls)
            with capture_logs() as logs:
                await site.reload(channel.table(f'{login}hours = "always"'))
                await channel.beat_until(lambda: any("within 1 requests" in line.get("why", "") for line in logs))
    assert len(calls) == 1


async def test_a_source_whose_secret_was_rotated_logs_in_with_the_new_one(site, monkeypatch):
    monkeypatch.setattr(snapshot, "JOIN_SECONDS", 0)
    logins, channel = [], Channel("rotated")

    async def refuse(reader, writer):
        logins.append(await reader.read(100))
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1") as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        table = channel.table(f'snapshot = {{ url = "{url}", username = "A", password_file = "secret" }}')
        (site.folder / "secret").write_text("first")
        async with daemon(site.folder, table, clock=site.clock) as site.daemon:
            with capture_logs() as logs:
                for secret in ("first", "second", "second"):
                    (site.folder / "secret").write_text(secret)
                    assert await site.reload(table)
            await channel.beat_until(lambda: any(b"second" in login for login in logins))
    assert [line["changed"] for line in logs if line["event"] == "reloaded"] == [[], ["rotated"], []]


async def test_a_source_that_is_moved_to_another_stream_hears_its_first_halt_and_is_not_complete(site):
    async with site.running():
        site.early.send(*[utp_directory("AAAA", site.clock())] * 20, utp_directory("BBBB", site.clock()))
        await until(lambda: site.why("BBBB") == "ok")
        moved = Channel("early", "A-L")
        moved.next = 10
        await site.reload(moved.table() + site.late.table())
        moved.send(utp_action("AAAA", "H", site.clock(), "T1"))
        seen = set()
        await moved.beat_until(lambda: seen.add(site.why("AAAA")) or site.why("BBBB") == "incomplete")
        assert "ok" not in seen and site.why("AAAA") == "regulatory_halt"


async def test_a_source_that_is_given_other_symbols_is_not_complete_for_them(site):
    async with site.running():
        site.early.symbols = "A-Z"
        await site.reload(site.early.table())
        await site.early.beat_until(lambda: site.why("AAAA") != "stale")
        assert site.why("MMMM") == "incomplete"


async def test_another_markets_feed_does_not_take_up_the_position(site):
    port = free_udp_port()
    table = f'[[source]]\nname = "x"\nformat = "itch"\nlines = ["udp://127.0.0.1:{port}"]\n'
    async with site.running(table):
        send(port, mold_packet(1, []))
        await until(lambda: site.daemon.heartbeat().sources["x"].last_heard_at)
        await site.reload(site.both + table + "silence = 9")
        assert site.daemon.journal.recall("source/itch/x")
        await site.reload(site.both + table + 'market = "XBOS"')
        assert not site.daemon.journal.recall("source/itch/x")


async def test_an_added_source_leaves_the_others_complete_and_is_known_to_the_next_start(site):
    added = Channel("added", "K-P", site.clock)
    async with site.running():
        await site.reload(site.both + added.table())
        assert site.why("AAAA") == site.why("MMMM") == "ok"
        await added.beat_until(lambda: site.daemon.heartbeat().sources["added"].healthy)
    async with daemon(site.folder, site.both, clock=site.clock):
        pass
    assert site.ups_and_downs("added") == ["source_up", "source_down"]


async def test_while_a_feed_is_slow_to_stop_it_covers_nothing_and_no_page_is_complete_in_its_place(site, monkeypatch):
    stopping, may_stop = asyncio.Event(), asyncio.Event()

    class Whole:
        async def run(self, link):
            link.heard()
            link.complete()
            try:
                await asyncio.Future()
            finally:
                stopping.set()
                await may_stop.wait()

    monkeypatch.setattr(supervisor, "build", lambda *_: Whole())
    page = '[[source]]\nname = "page"\nformat = "nasdaq-rss"\nurl = "http://127.0.0.1:1/"\n'
    async with daemon(site.folder, site.both + page, clock=site.clock) as site.daemon:
        site.daemon.submit([notice("listing", "AAAA", at=site.clock())])
        await until(lambda: site.why("AAAA") == "ok")
        reloading = asyncio.create_task(site.reload(site.early.table('hours = "always"') + site.late.table() + page))
        await stopping.wait()
        meanwhile = site.daemon.heartbeat().coverage["XNAS"].level, site.why("AAAA")
        may_stop.set()
        assert await reloading and meanwhile == ("reported", "incomplete") and site.why("AAAA") == "incomplete"


async def test_a_bad_configuration_changes_nothing(site):
    other = Channel("other")
    secret = 'snapshot = { url = "tcp://127.0.0.1:1", username = "A", password_file = "absent" }'
    async with site.running():
        with socket.socket(type=socket.SOCK_DGRAM) as taken:
            taken.bind(("127.0.0.1", other.port))
            bad = {"TOML": "[[source", "no source": "", "absent": site.early.table(secret), "in use": other.table()}
            for words, text in bad.items():
                with capture_logs() as logs:
                    assert not await site.reload(text)
                assert any(words in line.get("why", "") for line in logs), logs
                assert site.why("AAAA") == site.why("MMMM") == "ok"
        metrics = site.daemon.metrics().decode()
        assert "config_reload_ok 0.0" in metrics and 'config_reloads_total{outcome="refused"} 4.0' in metrics


async def test_sighup_with_a_real_process_and_a_real_client(tmp_path):
    kept, added = Channel("kept", now=time_ns), Channel("added", now=time_ns)

    async def reload(sources, **tables):
        done = len(gateway.logged("reloaded"))
        write_config(tmp_path, sources, **tables)
        gateway.process.send_signal(signal.SIGHUP)
        await until(lambda: len(gateway.logged("reloaded")) > done)

    with GatewayProcess(write_config(tmp_path, kept.table())) as gateway:
        async with HaltClient(gateway.mqtt_url) as halts:
            kept.start_the_day("AAAA")
            await until(lambda: halts.can_trade("AAAA"))
            epoch = gateway.metric("epoch")
            await reload(kept.table() + added.table(), mqtt='embedded_port = 0\nprefix = "other"')
            assert halts.can_trade("AAAA") and gateway.metric("config_needs_restart") == 1
            assert gateway.logged("some changes need a restart")[0]["changes"] == ["mqtt.prefix"]

            await reload(added.table())
            await until(lambda: halts.verdict("AAAA").why == "stale")
            added.send(utp_action("AAAA", "H", time_ns(), "T1"))
            await until(lambda: halts.verdict("AAAA").why == "regulatory_halt")
            assert (gateway.metric("epoch"), gateway.metric("config_needs_restart")) == (epoch, 0)
        assert gateway.stop() == 0
