"""Every wire format through its settings, a real socket and a restart."""

import pytest

from feeds.cta.encode import cta_block, cta_control, cta_status, cta_trade
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.times import DAY, parse_time
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.notice import Kind
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.encode import mold_packet
from tests.support import exchanges as ex
from tests.support import free_udp_port, until
from tests.support.live import Site, SoupServer, send, settings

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
    "nasdaq-basic": (
        "XNAS",
        mold_packet(1, [ex.basic_quote("IBM", TEN)]),
        mold_packet(2, [ex.basic_action("IBM", "H", TEN)]),
    ),
    "cboe-one": (
        "BATS",
        ex.pitch(1, [ex.one_quote("IBM", TEN)], unit=0),
        ex.pitch(2, [ex.one_status("IBM", "Z", "H", TEN)], unit=0),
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
    covers = {"covers": ["XNAS"]} if format == "nasdaq-basic" else {}
    return {"name": "feed", "format": format, "lines": [f"udp://127.0.0.1:{port}"], **covers, **keys}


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


@pytest.mark.parametrize(("format", "sent"), [("utp", "itch"), ("itch", "nasdaq-basic"), ("pitch", "cboe-one")])
async def test_another_format_takes_a_source_down_and_is_named(format, sent):
    port, market = free_udp_port(), FORMATS[format][0]
    heartbeat = ex.pitch(1, [], unit=0) if format == "pitch" else mold_packet(1)
    async with Site(source(format, port), now=lambda: TEN) as site:
        send(port, heartbeat, *FORMATS[sent][1:], heartbeat)
        await until(lambda: site.counters.packets == 4)
        assert (site.coverage(market)[0], site.halted()) == ("none", [])
        assert f"it carries {sent}, not {format}" in site.health.problem


@pytest.mark.parametrize(
    ("format", "halt", "problem"),
    [
        ("nasdaq-basic", ex.basic_action("IBM", "H", TEN), None),
        ("nasdaq-basic", ex.basic_action("IBM", "H", TEN, older=True), None),
        ("itch", b"\2" + itch_action("IBM", "H", TEN), None),
        ("itch", ex.basic_action("IBM", "H", TEN), "it carries nasdaq-basic, not itch"),
    ],
    ids=["basic", "older layout", "5.2", "wrong"],
)
async def test_nasdaqs_layouts_over_soupbintcp(format, halt, problem, tmp_path):
    async with (
        SoupServer([halt]) as server,
        Site(source(format, 0, lines=[], soup=server.login(tmp_path)), now=lambda: TEN) as site,
    ):
        await until(lambda: problem in site.health.problem if problem else site.health.healthy)
        assert site.halted() == ([] if problem else ["IBM"])


@pytest.mark.parametrize("schema", [b"\3", b"\4"], ids=["Top", "Last Sale"])
async def test_memoirs_smaller_feeds(schema):
    port = free_udp_port()
    async with Site(source("memoir", port), now=lambda: TEN) as site:
        send(port, *(packet[:25] + schema + packet[26:] for packet in FORMATS["memoir"][1:]))
        await until(lambda: site.halted() == ["IBM"] and site.health.healthy)


def test_a_channel_of_nasdaq_basic_must_say_whose_listings_it_carries():
    with pytest.raises(ValueError, match="covers must name those of this channel"):
        settings(**source("nasdaq-basic", 1, covers=None))


async def test_a_cta_failover_ends_completeness():
    port = free_udp_port()
    async with Site(source("cta", port), now=lambda: TEN) as site:
        send(port, cta_block(0, [cta_control("A", TEN)], TEN))
        await until(lambda: site.coverage("XNYS")[1])
        send(port, cta_block(9000, [cta_control("L", TEN)], TEN))
        await until(lambda: not site.coverage("XNYS")[1])
        assert "failed over" in site.health.problem


def test_bqt_is_official_for_all_of_nyses_listing_markets():
    bqt = settings(**source("pillar", 1, bqt=True))
    assert {market for market, level in bqt.levels().items() if level == "official"} == {"XNYS", "XASE", "ARCX", "XCHI"}
    assert bqt.schedule() == settings(**source("pillar", 1, market="ARCX")).schedule()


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
