"""Real captures, unwrapped by dpkt, against the values recorded beside them and against itchfeed."""

import gzip
import json
from datetime import date

import dpkt
import pytest
from itch.messages import messages as peer_messages

from feeds.cta import decoder as cta
from feeds.cta.decoder import CtaDecoder
from feeds.market.symbols import from_nasdaq
from feeds.market.times import new_york
from feeds.nasdaq import binaryfile
from feeds.nasdaq.binaryfile import BinaryFile
from feeds.nasdaq.itch import ItchDecoder
from feeds.utp.decoder import UtpDecoder
from feeds.wire import mold
from feeds.wire.channel import Channel
from tests.support.wire import said

DECODERS = {"utp": UtpDecoder, "cta": CtaDecoder, "itch": ItchDecoder}
SIP_NOTICES = {
    "uqdf_2016_luld_band.pcap": ["band ANDA XNAS None"],
    "cts_2017_trading_status_luld_band.pcap": ["band ANW XNYS None"],
    "cts_2026_trading_status_ssr.pcap": ["ssr LVWR.WS XNYS True"],
    "cqs_2026_long_quote_ssr.pcap": ["ssr LVWR.WS XNYS True"],
    "cts_2026_start_of_day.pcap": ["day_start None XNYS None"],
    "cqs_2026_start_of_day.pcap": ["day_start None XNYS None"],
    "cts_2026_symbol_reference.pcap": [
        f"{kind} {symbol} XNYS {on}"
        for symbol in ("JENA", "JENA.RT")
        for kind, on in (("listing", None), ("resume", None), ("ssr", False))
    ],
}


def datagrams(path):
    with path.open("rb") as file:
        return [
            (int(at * 10**9), bytes(dpkt.ethernet.Ethernet(frame).ip.udp.data)) for at, frame in dpkt.pcap.Reader(file)
        ]


def captures(data, format):
    folder = data / "captures" / format
    files = json.loads((folder / "expected.json").read_text())["files"]
    assert {path.name for path in folder.glob("*.pcap")} <= files.keys()
    return [(folder / name, expected) for name, expected in files.items() if name.endswith(".pcap")]


def decode(format, path):
    channel = Channel(DECODERS[format](format))
    notices = [notice for at, packet in datagrams(path) for notice in channel.receive(packet, at)]
    assert channel.counters.errors == 0, path.name
    return notices, channel


@pytest.mark.parametrize("format", ["utp", "cta"])
def test_sip_captures_hold_no_halt(data, format):
    for path, expected in captures(data, format):
        notices, channel = decode(format, path)
        assert said(notices, "symbol", "market", "on") == SIP_NOTICES.get(path.name, []), path.name
        ((_, packet),) = datagrams(path)
        *_, first, count = channel.decoder.frame(packet)
        if expected["message_types"][0] in ("C/A", "C/T"):
            assert (first, count) == (expected["block"]["sequence"] + 1, 0)
        else:
            header = expected.get("block") or expected["moldudp64"]
            assert (first, count) == (header["sequence"], expected["message_count"])
        if format == "cta":
            block = expected["block"]
            assert cta.checksum(packet) == block["checksum"]
            assert {notice.sent_at for notice in notices} <= {block["sip_seconds"] * 10**9 + block["sip_nanos"]}
        else:
            assert {notice.at for notice in notices} <= {expected["decoded"][0]["sip_time"]}


def by_itchfeed(messages, day):
    expected = []
    for message in messages:
        peer = peer_messages[message[:1]](message)
        at = new_york(day) + peer.timestamp
        match message[:1]:
            case b"H":
                kind = "resume" if peer.trading_state == b"T" else "halt"
                expected.append(
                    f"{kind} {from_nasdaq(peer.stock)} {at} {peer.reason.decode().strip() or None} None None"
                )
            case b"Y":
                expected.append(f"ssr {from_nasdaq(peer.stock)} {at} None {peer.reg_sho_action != b'0'} None")
            case b"R":
                expected.append(f"listing {from_nasdaq(peer.stock)} {at} None None {peer.authenticity == b'T'}")
            case b"S" if peer.event_code == b"O":
                expected.append(f"day_start None {at} None None None")
    return expected


FIELDS = "symbol", "at", "raw_reason", "on", "test"


def test_itch_captures(data):
    day, halts = date(2023, 8, 22), 0
    for path, expected in captures(data, "itch"):
        notices, channel = decode("itch", path)
        messages = [message for _, packet in datagrams(path) for message in mold.messages(packet)]
        assert channel.counters.messages == len(messages) == expected["message_count"], path.name
        assert said(notices, *FIELDS) == by_itchfeed(messages, day), path.name
        recorded = [message for message in expected["messages"] if message["type"] in "HY"]
        assert [notice.at - new_york(day) for notice in notices] == [message["timestamp_ns"] for message in recorded]
        halts += said(notices).count("halt")
    assert halts == 10


def test_the_start_of_a_real_day(data):
    folder, day = data / "captures" / "itch", date(2019, 12, 30)
    raw = (folder / "nasdaq_2019_start_of_day.itch").read_bytes()
    file = BinaryFile(Channel(ItchDecoder("itch", day=day)))
    notices = file.feed(raw)
    assert binaryfile.detect(raw[:4096])
    assert said(notices, *FIELDS) == by_itchfeed(mold.messages(mold.HEADER.pack(b"", 1, 1000) + raw), day)
    assert all(notice.restated for notice in notices[1:])
    markets = [notice.market for notice in notices if notice.kind == "listing"]
    counts = {market: markets.count(market) for market in markets}
    assert counts == {"XASE": 38, "XNAS": 94 + 203 + 140, "XNYS": 408, "ARCX": 81, "BATS": 29}


def test_a_simulated_day_with_no_lengths(data):
    raw = gzip.decompress((data / "captures" / "itch" / "simulated_ritch_day.itch.gz").read_bytes())
    channel = Channel(ItchDecoder("itch", day=date(2010, 12, 24)))
    file = BinaryFile(channel)
    assert sorted(said(file.feed(raw))) == ["day_start"] + ["listing"] * 3 + ["resume"] * 3
    assert (file.pending, channel.counters.errors, binaryfile.detect(raw[:4096])) == (0, 0, True)


def test_each_capture_is_detected_as_its_own_format_only(data):
    for path in (data / "captures").glob("*/*.pcap"):
        if path.parent.name in DECODERS:
            for _, packet in datagrams(path):
                assert [name for name, each in DECODERS.items() if each.detect(packet)] == [path.parent.name]
