"""Pillar, PITCH, IEX and MEMOIR against real captures, read by dpkt, and values decoded independently."""

import gzip
import json
from collections import Counter

import dpkt
import pytest

from feeds.formats import decoders
from feeds.market.symbols import from_nasdaq
from feeds.notice import Kind
from feeds.nyse.pillar_mapping import read_mapping
from feeds.wire.channel import Channel
from gateway.audit.record import registry_of
from gateway.registry import Rulebook
from tests.support import exchanges

STOPS = (Kind.HALT, Kind.QUOTE, Kind.VENUE_HALT)
IEX_KINDS = {"HH": Kind.HALT, "HT": Kind.RESUME, "OO": Kind.VENUE_HALT, "ON": Kind.VENUE_RESUME}


def captures(data, format):
    folder = data / "captures" / format
    files = json.loads((folder / "expected.json").read_text())["files"]
    return {name: (folder / name, facts) for name, facts in files.items() if ".pcap" in name}


def packets(path, facts):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        for _, (seconds, frame) in zip(range(facts["packet_count"]), dpkt.pcap.UniversalReader(file), strict=False):
            udp = 38 if frame[12:14] == b"\x81\x00" else 34
            yield frame[udp + 8 : udp + int.from_bytes(frame[udp + 4 : udp + 6])], int(seconds * 10**9)


def decode(format, path, facts, before=(), **options):
    channel = Channel(decoders()[format](format, **options))
    notices = [notice for packet in (*before, *packets(path, facts)) for notice in channel.receive(*packet)]
    return channel, notices


@pytest.mark.parametrize("format", ["pillar", "pitch", "memoir"])
def test_every_message_is_framed_and_no_halt_is_invented(data, format):
    errors = {}
    for name, (path, facts) in captures(data, format).items():
        channel, notices = decode(format, path, facts)
        assert channel.counters.messages == facts["message_count"], name
        assert not [notice for notice in notices if notice.kind in STOPS], name
        for packet, _ in packets(path, facts):
            assert [each for each, decoder in decoders().items() if decoder.detect(packet)] == [format], name
        if channel.counters.errors:
            errors[name] = channel.counters.errors
    expected = {"pitch": {"cfe_futures_trading_status.pcap": 16}, "memoir": {"depth_2023_pause.pcap": 1}}
    assert errors == expected.get(format, {})


def test_iex(data):
    for name, (path, facts) in captures(data, "iex").items():
        channel, notices = decode("iex", path, facts)
        assert (channel.counters.messages, channel.counters.errors) == (facts["message_count"], 0), name
        restated = {(notice.kind, notice.symbol, notice.at): notice.restated for notice in notices}
        stops = set()
        for message in facts["messages"]:
            if message["type"] in "HO":
                kind = IEX_KINDS[message["type"] + message["status"]]
                key = (kind, from_nasdaq(message["symbol"]), message["timestamp_ns"])
                assert restated[key] == message.get("first_for_symbol", restated[key]), (name, key)
                stops |= {key} if kind in STOPS else set()
        assert {key for key in restated if key[0] in STOPS} == stops, name
        if name == "tops_2026_premarket.pcap.gz":
            tcbk = registry_of((notice for notice in notices if notice.symbol == "TCBK"), Rulebook())
            state = tcbk.state("TCBK", notices[-1].at)
            assert (state.status, str(state.last_halt.ended_at)) == ("trading", "2026-07-13T11:20:00.001820949Z")
        if counts := facts.get("counts_by_status"):
            kinds = Counter(notice.kind for notice in notices)
            assert kinds[Kind.RESUME] == counts["H status=T reason='    '"], name
            assert sum(notice.on is True for notice in notices) >= counts.get("P status=1", 0), name


def test_pillar_refresh_and_resume(data):
    files = captures(data, "pillar")
    _, (listing, resume, _) = decode("pillar", *files["national_2023_refresh.pcap"])
    assert (listing.symbol, listing.market) == ("CVLY", "XNAS")
    assert (resume.kind, resume.market, resume.restated) == (Kind.RESUME, "XCIS", True)
    assert resume.at == 1692711000_030888960

    mappings = read_mapping(b"IBM|IBM|9380|N|N\nGE|GE|43254|N|N", "made up")
    _, (resume, _) = decode("pillar", *files["integrated_2022_status_resume.pcap"], mappings=mappings)
    assert (resume.kind, resume.symbol, resume.at, resume.restated) == (Kind.RESUME, "IBM", 1645642897_150267136, False)
    _, notices = decode("pillar", *files["integrated_2017_status_preopen.pcap"], mappings=mappings)
    assert [notice.kind for notice in notices] == [Kind.RESUME, Kind.VENUE_RESUME]


def test_pillar_mapping_file(data):
    mappings = read_mapping((data / "captures/pillar/nyse_symbol_mapping.txt").read_bytes(), "mapping")
    assert mappings["XNYS"][4555].symbol == "ABG"
    listed = Counter(mapped.listing_market for mapped in mappings["XNYS"].values())
    assert listed == {"XNYS": 2902, "ARCX": 2556, "BATS": 1196, "XNAS": 5276, "XASE": 313, "XCHI": 3, "IEXG": 3}


def test_pitch_real_time_and_real_status_offsets(data):
    files = captures(data, "pitch")
    channel, _ = decode("pitch", *files["byx_2023_time_and_orders.pcap"])
    status = bytes.fromhex(files["cfe_futures_trading_status.pcap"][1]["messages"][0]["hex"])
    packet = exchanges.pitch(35745, [status.replace(b"0003Gc", b"ZTEST ")], unit=31)
    [notice] = channel.receive(packet, 1692711001 * 10**9)
    assert (notice.kind, notice.symbol, notice.at) == (Kind.QUOTE, "ZTEST", 1692711000_830320000)


@pytest.mark.parametrize(
    ("name", "kind", "reason"),
    [("depth_2023_pause.pcap", "halt", "luld_pause"), ("depth_2023_reg_sho.pcap", "ssr", None)],
)
def test_memoir_once_a_directory_names_the_number(data, name, kind, reason):
    path, facts = captures(data, "memoir")[name]
    [message] = facts["messages"]
    directory = [exchanges.memoir_directory(message["security_id"], "NAMED", message["timestamp_ns"])]
    before = exchanges.memoir(message["sequence"] - 1, directory, facts["first_packet"]["session"])
    _, [notice] = decode("memoir", path, facts, [(before, message["timestamp_ns"])])
    assert (notice.kind, notice.symbol, notice.at, notice.reason) == (kind, "NAMED", message["timestamp_ns"], reason)
    assert not notice.restated
