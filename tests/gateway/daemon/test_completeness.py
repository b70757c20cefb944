"""A real gateway process, two UTP channels, a page and a strict client."""

import asyncio
import mmap
import sys
import time
from contextlib import asynccontextmanager

from aiohttp import web

from feeds.market.times import MINUTE, SECOND
from feeds.utp.encode import utp_action, utp_control, utp_directory
from feeds.wire.encode import mold_packet
from haltstate import HaltClient
from tests.support import cli, free_udp_port, until
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, daemon, notice_line, write_config
from tests.support.live import send
from tests.support.pages import at, item, rss, serve


class Channel:
    def __init__(self, symbols):
        self.symbols, self.port, self.next = symbols, free_udp_port(), 1

    def table(self):
        # No limit on silence, since moving the clock would be one.
        return (
            f'[[source]]\nname = "{self.symbols}"\nformat = "utp"\nsymbols = "{self.symbols}"\n'
            f'lines = ["udp://127.0.0.1:{self.port}"]\ngap_timeout = 0.2\nsilence = 0\n'
        )

    def send(self, *messages, lost=False):
        if not lost:
            send(self.port, mold_packet(self.next, messages))
        self.next += len(messages)


@asynccontextmanager
async def site_with_a_lost_halt(folder):
    """Yields once the client has stopped on the loss. `pass_time` then moves the gateway's clock and the page's."""
    early, late, rows = Channel("A-L"), Channel("M-Z"), []
    (folder / "shift").write_bytes(bytes(8))
    with (folder / "shift").open("r+b") as file:
        shift = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
    shift[0] = at("10:00:00") - time.time_ns()

    def now():
        return time.time_ns() + shift[0]

    async def page(request):
        return web.Response(body=rss(*rows, built=now()))

    async with serve() as pages:
        pages.page = page

        async def pass_time(span, *shown):
            rows.extend(shown)
            shift[0] += span
            polls = len(pages.requests)
            await until(lambda: len(pages.requests) > polls + 3)

        table = f'[[source]]\nname = "page"\nformat = "nasdaq-rss"\nurl = "{pages.url}/rss"\ninterval = 0.1\n'
        command = [sys.executable, "-m", "tests.faults.shifted", str(folder / "shift")]
        gateway = GatewayProcess(write_config(folder, early.table() + late.table() + table), command)
        with gateway:
            async with HaltClient(gateway.mqtt_url, require_complete=True) as halts:
                early.send(utp_control("I", now()), utp_directory("AAAA", now()), utp_directory("BBBB", now()))
                late.send(utp_control("I", now()), utp_directory("MMMM", now()))
                await until(lambda: all(map(halts.can_trade, ("AAAA", "BBBB", "MMMM"))))
                early.send(utp_action("AAAA", "H", now(), "T1"), lost=True)
                early.send()
                await until(lambda: not halts.can_trade("AAAA") and gateway.logged("source lost messages"))
                yield gateway, halts, pass_time


async def test_a_lost_halt_stops_its_range_until_the_page_has_shown_it(tmp_path):
    async with site_with_a_lost_halt(tmp_path) as (gateway, halts, pass_time):

        def answers():
            return [halts.verdict(symbol).why for symbol in ("AAAA", "BBBB", "MMMM")]

        assert answers() == ["incomplete", "incomplete", "ok"]
        status = await asyncio.to_thread(cli, "status", "--config", gateway.config)
        assert "symbols A-L of XNAS are incomplete" in status.stderr
        assert 'coverage_incomplete_ranges{market="XNAS"} 1.0' in gateway.get("/metrics")[1]

        await pass_time(MINUTE, item("AAAA", "10:00:01"))
        await until(lambda: answers()[0] == "regulatory_halt")
        assert answers() == ["regulatory_halt", "incomplete", "ok"]

        await pass_time(MINUTE + SECOND)
        await until(lambda: answers() == ["regulatory_halt", "ok", "ok"])


async def test_a_writer_of_notices_is_complete_on_its_word_until_a_line_is_lost(tmp_path):
    def write(*lines):
        with (tmp_path / "notices.jsonl").open("a") as file:
            file.writelines(lines)

    def own(kind):
        return notice_line(kind, source="desk")

    async with daemon(tmp_path, NOTICES_SOURCE) as running:
        await until(lambda: running.heartbeat().coverage["XNAS"].level != "none")
        for loss in (["a halt, garbled\n"], [own("source_down"), own("source_up")]):
            assert not running.heartbeat().coverage["XNAS"].complete
            write(own("source_complete"))
            await until(lambda: running.heartbeat().coverage["XNAS"].complete)
            write(*loss)
            await until(lambda: not running.heartbeat().coverage["XNAS"].complete)
