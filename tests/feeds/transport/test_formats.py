"""Every wire format through its settings, a real socket and a restart."""

import pytest

from feeds.cta.encode import cta_block, cta_status, cta_trade
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.times import DAY, parse_time
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.notice import Kind
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.encode import mold_packet
from tests.support import exchanges as ex
from tests.support import free_udp_port, until
from tests.support.live import Site, send, settings

TEN = parse_time("2026-03-02 10:00")

# Who speaks; the packet before the restart; and a halt after it, which on some feeds makes sense only with the first.
FORMATS = {
    "utp": (
        "XNAS",
        mold_packet(1, [utp_quote("IBM", TEN)]),
        mold_packet(2, [utp_action("IBM", "H", TEN)]),
    ),
    "itch": (
        "XNAS",
        mold_packet(1, [itch_order("IBM", TEN)]),
        mold_packet(2, [itch_action("IBM", "H", TEN)]),
    ),
    "cta": (
        "XNYS",
        cta_block(1, [cta_trade("IBM", TEN)], TEN),
        cta_block(2, [cta_status("IBM", "2", TEN, "P")], TEN),
    ),
    "pillar": (
        "XNYS",
        ex.pillar(1, [ex.pillar_mapping(7, "IBM")], TEN),
        ex.pillar(2, [ex.pillar_status(7, "4", "P", TEN)], TEN),
    ),
    "pitch": (
        "BATS",
        ex.pitch(1, [ex.pitch_order()]),
        ex.pitch(2, [ex.pitch_time(TEN), ex.pitch_status("IBM", "H", TEN)]),
    ),
    "iex": ("IEXG", ex.iex(1, [ex.iex_quote("IBM", TEN)], TEN), ex.iex(2, [ex.iex_status("IBM", "H", TEN, "NA")], TEN)),
    "memoir": (
        "MEMX",
        ex.memoir(1, [ex.memoir_directory(7, "IBM", TEN)]),
        ex.memoir(2, [ex.memoir_status(7, "H", "R", TEN)]),
    ),
}


def source(format, port, **keys):
    return {"name": "feed", "format": format, "lines": [f"udp://127.0.0.1:{port}"], **keys}


@pytest.mark.parametrize("format", FORMATS)
async def test_a_halt_after_a_restart(format):
    (market, before, halt), port = FORMATS[format], free_udp_port()
    site = Site(source(format, port), now=lambda: TEN)
    async with site:
        send(port, before)
        await until(lambda: site.health.healthy)
    async with site:
        send(port, halt, halt)
        await until(lambda: site.counters.packets == 2)
        assert (site.counters.errors, site.counters.duplicates, site.health.healthy) == (0, 1, True)
    assert [(n.source, n.market, n.symbol, n.at) for n in site.of_kind(Kind.HALT)] == [("feed", market, "IBM", TEN)]


async def test_a_feed_gives_no_coverage_while_it_holds_a_status_that_it_cannot_name():
    port, clock = free_udp_port(), [TEN]
    async with Site(source("pillar", port, silence=0), now=lambda: clock[0]) as site:
        send(port, ex.pillar(50, [ex.pillar_status(7, "4", "P", TEN)], TEN), ex.pillar(51, [ex.pillar_order()], TEN))
        await until(lambda: site.counters.packets == 2)
        assert site.coverage("XNYS")[0] == "none"
        assert "no mapping has named" in site.health.problem

        send(port, ex.pillar(52, [ex.pillar_mapping(7, "IBM")], TEN))
        await until(site.halted)
        assert site.coverage("XNYS")[0] == "official"

        send(port, ex.pillar(53, [ex.pillar_status(8, "4", "P", TEN)], TEN))
        await until(lambda: not site.health.healthy)
        clock[0] += DAY
        await until(lambda: send(port, ex.pillar(54, [], TEN, flag=1)) or site.health.healthy)


async def test_the_real_mapping_file_names_a_status(data):
    mapping, port = str(data / "captures/pillar/nyse_symbol_mapping.txt"), free_udp_port()
    async with Site(source("pillar", port, mapping=mapping), now=lambda: TEN) as site:
        send(port, ex.pillar(50, [ex.pillar_status(4555, "4", "P", TEN)], TEN))
        await until(lambda: site.halted() == ["ABG"])
    with pytest.raises(InputError, match="this source needs ARCX's"):
        settings(**source("pillar", port, mapping=mapping, market="ARCX")).build(BandFilter())
