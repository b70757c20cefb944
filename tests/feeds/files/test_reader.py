import gzip
import io
import json
import random
import sys
import tracemalloc
from contextlib import suppress
from datetime import date
from struct import pack

import dpkt
import pytest
import zstandard
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.files.naming import date_in_name
from feeds.files.reader import Input, InputReader, parse_input
from feeds.market.times import SECOND, parse_time
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.transport import input_stream as stream
from feeds.utp.encode import utp_action, utp_control
from feeds.wire.encode import binary_file, mold_packet
from tests.support import exchanges as x
from tests.support.captures import capture, ethernet, ip_packet, pcap

TEN = int(parse_time("2026-03-02 10:00"))
HALT = itch_action("AAPL", "H", TEN, "T1")
PACKET = mold_packet(1, [HALT])
NOTICE = {
    "source": "desk",
    "via": "operator",
    "market": "XNAS",
    "kind": "halt",
    "symbol": "A",
    "at": "2026-03-02 10:00",
}


class Run:
    def __init__(self, folder):
        self.folder = folder

    def file(self, content, name="input"):
        (self.folder / name).write_bytes(content)
        return str(self.folder / name)

    def __call__(self, *contents, prefix="", name="input", day=None, directory=None):
        self.warnings, self.progress = [], []
        self.reader = InputReader(date=day, warn=self.warnings.append, progress=self.progress.append)
        if directory:
            self.reader.read_directory(self.file(directory, "directory"))
        return [
            each for content in contents for each in self.reader.read(parse_input(prefix + self.file(content, name)))
        ]


@pytest.fixture
def read(tmp_path):
    return Run(tmp_path)


def said(notices):
    return [f"{notice.kind} {notice.symbol}" for notice in notices]


def pcapng(frames, order="<"):
    """Two interfaces: an unused one, and one that counts nanoseconds from an offset."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return pack(f"{order}II", kind, len(body) + 12) + body + pack(f"{order}I", len(body) + 12)

    blocks = [
        block(0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, pack(f"{order}H6x", 113)),
        block(1, pack(f"{order}H6xHHB3xHHq4x", 1, 9, 1, 9, 14, 8, 100)),
        block(5, bytes(12)),
    ]
    for at, frame in frames:
        ticks = divmod(at - 100 * SECOND, 1 << 32)
        blocks.append(block(6, pack(f"{order}5I", 1, *ticks, len(frame), len(frame)) + frame))
    return b"".join(blocks)


def written_by(writer_class):
    file = io.BytesIO()
    writer_class(file).writepkt(ethernet(PACKET), TEN // SECOND + 1)
    return file.getvalue()


AT, FRAME, IP = TEN + SECOND, ethernet(PACKET), ip_packet(PACKET)
CONTAINERS = {
    "dpkt's pcap": written_by(dpkt.pcap.Writer),
    "dpkt's pcapng": written_by(dpkt.pcapng.Writer),
    "big-endian": pcap([(AT, FRAME)], order=">"),
    "big-endian microseconds": pcap([(AT, FRAME)], order=">", nanoseconds=False),
    "pcapng": pcapng([(AT, FRAME)]),
    "pcapng, two sections": pcapng([]) + pcapng([(AT, FRAME)], ">"),
    "two VLAN tags, trailer": pcap([(AT, FRAME[:12] + b"\x88\xa8\0\1\x81\0\0\2" + FRAME[12:] + bytes(9))]),
    "cooked": pcap([(AT, bytes(14) + b"\x08\0" + IP)], link=113),
    "cooked 2": pcap([(AT, b"\x08\0" + bytes(18) + IP)], link=276),
    "raw": pcap([(AT, IP)], link=101),
    "BSD loopback": pcap([(AT, b"\2\0\0\0" + IP)], link=0),
    "IP options": pcap([(AT, b"\x46" + IP[1:20] + bytes(4) + IP[20:])], link=228),
    "IPv6, after ARP": pcap([(AT, bytes(12) + b"\x08\x06" + bytes(28)), (AT, ethernet(PACKET, address="ff0e::1"))]),
}
PACKINGS = {
    "plain": bytes,
    "gzip": lambda data: gzip.compress(data[:30]) + gzip.compress(data[30:]) + bytes(5),
    "zstd": lambda data: zstandard.compress(data[:30]) + zstandard.compress(data[30:]),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(read, container, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK", 7)
    monkeypatch.setattr(stream, "HEAD", 24)
    for packing in PACKINGS.values():
        content = packing(CONTAINERS[container])
        [notice] = read(content)
        assert (notice.source, notice.symbol, notice.at, notice.received_at) == ("itch", "AAPL", TEN, AT)
        assert (read.warnings, sum(read.progress), read.reader.last_at) == ([], len(content), AT)


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("container", [pcap, pcapng])
def test_a_cut_file_is_a_warning(read, container, packing):
    noise = random.Random(1).randbytes
    frames = [(AT, FRAME), *((AT, bytes(14) + noise(1400)) for _ in range(200))]
    assert said(read(PACKINGS[packing](container(frames))[:-100])) == ["halt AAPL"]
    assert read.warnings and all("cut off" in warning for warning in read.warnings)


def test_packets_cut_by_the_snap_length_give_their_whole_messages(read):
    content = pcap([(AT, ethernet(mold_packet(1, [HALT, itch_order("AAPL", TEN)]))[:96])])
    assert said(read(content, prefix="itch=")) == ["halt AAPL"]
    assert "1 packets were captured only in part" in read.warnings[-1]
    with pytest.raises(InputError, match="tcpdump -s 0"):
        read(content)


def test_memory_does_not_grow_with_the_file(read):
    content = gzip.compress(pcap([(AT, FRAME)] + [(AT, bytes(60_000))] * 500), 1)
    tracemalloc.start()
    try:
        assert said(read(content)) == ["halt AAPL"]
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def two_lines(lost_on_a, lost_on_b):
    for number in range(1, 41):
        packet = mold_packet(number, [utp_action(f"S{number}", "H", TEN + number)])
        yield from (
            (TEN + number, packet, port) for port, lost in ((1, lost_on_a), (2, lost_on_b)) if number not in lost
        )


def test_twin_lines_fill_each_other(read):
    assert sorted(said(read(capture(two_lines({2, 20}, {1, 21}))))) == sorted(f"halt S{n}" for n in range(1, 41))
    assert read.warnings == []


def test_a_gap_on_both_lines_is_one_warning(read):
    assert len(read(capture(two_lines({20, 21, 22}, {21, 22})))) == 38
    [warning] = read.warnings
    assert "233.252.0.1:1 and 233.252.0.1:2: messages 21 to 22 are missing" in warning


def test_channels_feeds_and_other_traffic_are_kept_apart(read):
    start = mold_packet(1, [utp_control("I", TEN)])
    content = capture(
        [
            (TEN, mold_packet(1), 1),
            (TEN, start, 1),
            (TEN, start, 2),
            (TEN, mold_packet(2, [utp_action("A", "H", TEN)]), 1),
            (TEN, mold_packet(2, [utp_action("Z", "H", TEN)]), 2),
            (TEN, x.iex(9, [x.iex_status("M", "H", TEN)], TEN), 3),
            (TEN, b"some other protocol's datagram", 53),
        ]
    )
    assert said(read(content)) == ["day_start None", "halt A", "halt Z", "halt M"]
    assert [warning.split(":", 1)[1] for warning in read.warnings] == ["53: 1 datagrams of no known feed were not read"]
    assert said(read(content, prefix="iex=")) == ["halt M"]
    assert "3 datagrams of utp were not read" in read.warnings[0]


def test_pillar_is_named_by_a_refresh_channel_an_earlier_file_or_the_mapping_file(read):
    halt = (TEN, x.pillar(50, [x.pillar_status(7, "4", "P", TEN)], TEN), 1)
    refresh = (TEN, x.pillar(9000, [x.pillar_mapping(7, "SPY", "P", 3)], TEN, flag=17), 2)
    for contents in ([capture([halt, refresh])], [capture([refresh]), capture([halt])]):
        notice = read(*contents)[-1]
        assert (notice.kind, notice.symbol, notice.market) == ("halt", "SPY", "ARCX")
    assert said(read(capture([halt]), prefix="pillar@XNYS=", directory=b"IBM|IBM|7|N|N|A")) == ["halt IBM"]
    assert read.warnings == []
    assert read(capture([halt])) == []
    assert "mapping file with --directory" in read.warnings[-1]


def test_pitch_warns_when_its_exchange_is_a_guess(read):
    content = capture([(TEN, x.pitch(1, [x.pitch_time(TEN), x.pitch_status("A", "H", TEN)]))])
    assert read(content)[0].market == "BATS"
    assert "use pitch@MARKET=PATH" in read.warnings[0]
    [notice] = read(content, prefix="PITCH@edgx=")
    assert (notice.source, notice.market, read.warnings) == ("pitch@EDGX", "EDGX", [])


@pytest.mark.parametrize("content", [binary_file([HALT]), capture([(5, PACKET)])], ids=["BinaryFILE", "pcap"])
def test_a_file_with_no_date_takes_the_option_then_its_name(read, content):
    assert read(content, day=date(2026, 3, 2), name="20190130.itch")[0].at == TEN
    assert read(gzip.compress(content), name="03022026.NASDAQ_ITCH50.gz")[0].at == TEN
    with pytest.raises(InputError, match="add --date"):
        read(content)


def test_a_captures_own_date_beats_the_option(read):
    assert read(capture([(TEN, PACKET)]), day=date(2019, 1, 30))[0].at == TEN


def test_binary_file_ends_at_its_last_whole_message(read):
    content = binary_file([HALT, itch_order("A", TEN + SECOND), HALT])[:-9]
    assert said(read(content, day=date(2026, 3, 2))) == ["halt AAPL"]
    assert (read.reader.last_at, len(read.warnings)) == (TEN + SECOND, 1)


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("S013019-v50.txt.gz", date(2019, 1, 30)),
        ("20190130.BX_ITCH_50", date(2019, 1, 30)),
        ("itch_2019-01-30.bin", date(2019, 1, 30)),
        ("01022019.itch", None),
        ("20191301", None),
        ("2019-01-30/itch", None),
    ],
)
def test_dates_in_names(name, day):
    assert date_in_name(name) == day


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_notices_as_editors_save_them(read, encoding):
    text = json.dumps(NOTICE | {"until": "2026-03-02 10:00:01"}) + "\r\n\r\n" + json.dumps(NOTICE)
    assert said(read(text.encode(encoding))) == ["halt A"] * 2
    assert read.reader.last_at == TEN + SECOND
    assert said(read(text.encode(encoding)[:-9])) == ["halt A"]
    assert len(read.warnings) == 1


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(capture([(TEN, PACKET)])))))
    assert said(InputReader(warn=pytest.fail).read(parse_input("-"))) == ["halt AAPL"]


def test_the_form_of_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day=1").touch()
    assert parse_input("day=1") == Input(None, None, "day=1")
    assert parse_input("itch@XBOS=a=b") == Input("itch", "XBOS", "a=b")
    for text, message in {
        "ithc=a": 'did you mean "itch"',
        "itch=": "path is missing",
        "itch@BX=a": "use XBOS",
        "pitch@XNYS=a": "use one of BATS",
        "cta@XNYS=a": "leave out @XNYS",
    }.items():
        with pytest.raises(InputError, match=message):
            parse_input(text)
    for path in ("absent", "."):
        with pytest.raises(InputError, match="cannot be read"):
            list(InputReader(warn=pytest.fail).read(parse_input(path)))


JUNK = random.Random(2).randbytes(3000)


@pytest.mark.parametrize(
    ("prefix", "content", "message"),
    [
        ("", b"", "is empty"),
        ("", JUNK, "no known format"),
        ("", b"<!DOCTYPE html><html>", "web page"),
        ("", b"PK\3\4" + JUNK, "zip file"),
        ("", b"\x1f\x8b" + JUNK, "gzip data is damaged"),
        ("", b"\x28\xb5\x2f\xfd" + JUNK, "zstd data cannot be read"),
        ("", b"Symbol|Security Name|ETF\n", "--directory"),
        ("", json.dumps([NOTICE], indent=1).encode(), "line 1: .* no list around them"),
        ("", f"# halts\n{json.dumps(NOTICE)}".encode(), 'line 1: "# halts" is not a notice'),
        ("", pcap([])[:9], "inside its pcap header"),
        ("", pcap([]), "no UDP datagram"),
        ("", pcap([(AT, FRAME)]) + b"\xff" * 99, "byte 129: the capture is damaged"),
        ("", pcapng([(AT, FRAME)])[:-4] + bytes(4), "the capture is damaged"),
        ("", pcap([(AT, FRAME)], link=105), "link type 105"),
        ("", pcap([(AT, IP[:9] + b"\6" + IP[10:])], link=101), "are TCP"),
        ("", capture([(AT, mold_packet(1))]), "give it as FORMAT=PATH"),
        ("utp=", capture([(AT, mold_packet(1)), (AT, PACKET)]), "holds itch, not utp"),
        ("notices=", capture([(AT, PACKET)]), "is a packet capture"),
        ("notices=", bytes(99), "only zero bytes"),
        ("notices=", JUNK, "line 1: .* is not a notice"),
        ("itch=", bytes(99), "nor an ITCH 5.0 BinaryFILE"),
        ("cta=", json.dumps(NOTICE).encode(), "not a pcap"),
        *(
            (f"{format}=", capture((AT, JUNK[n : n + 200]) for n in range(0, 2800, 20)), f"holds no {format} packet")
            for format in ("utp", "cta", "itch", "pillar", "pitch", "iex", "memoir", "nasdaq-basic", "cboe-one")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_wrong_file_is_an_error_and_never_no_halts(read, prefix, content, message):
    with pytest.raises(InputError, match=message):
        read(content, prefix=prefix)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(CONTAINERS)), st.integers(0, 220), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_capture_raises_only_input_error(read, container, offset, noise, removed):
    content = CONTAINERS[container]
    with suppress(InputError):
        assert len(read(content[:offset] + noise + content[offset + removed :])) <= 1


def test_every_real_capture_is_detected(data):
    for path in data.glob("captures/*/*"):
        stocks = not path.name.startswith("cfe_futures")
        if stocks and path.suffix not in (".json", ".txt", ".md") and path.stat().st_size < 200_000:
            detected, named = (
                list(InputReader(date=date(2019, 1, 30), warn=lambda _: None).read(Input(format, None, str(path))))
                for format in (None, path.parent.name.replace("basic", "nasdaq-basic"))
            )
            assert detected == named, path.name
