"""Sound inputs for each target, for the fuzzer to start from."""

import gzip
import io
import json
from datetime import date
from types import SimpleNamespace

import databento_dbn as dbn
import dpkt
import zstandard

from feeds.cta.encode import (
    cta_band,
    cta_block,
    cta_breaker,
    cta_control,
    cta_quote,
    cta_reference,
    cta_status,
    cta_trade,
)
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_order, itch_venue_action
from feeds.utp.encode import (
    utp_action,
    utp_band,
    utp_breaker,
    utp_control,
    utp_directory,
    utp_end_of_snapshot,
    utp_quote,
    utp_venue_action,
)
from feeds.wire.encode import SESSION, binary_file, mold_packet
from gateway.journal.format import encode_body
from gateway.journal.intake import record
from gateway.mqtt.connection import publish_packet
from tests.fuzz.snapshots import ANSWERS
from tests.fuzz.targets import BREAK
from tests.fuzz.targets import NOW as T
from tests.support import ROOT, captures, pages
from tests.support import databento as live
from tests.support import exchanges as x
from tests.support.fake_gateway import FakeView, Wire
from tests.support.notices import says

UTP = [
    *(utp_control("I", T), utp_directory("AAAA", T, state="H", reason="T1"), utp_directory("BBBB", T)),
    *(utp_action("AAAA", "P", T, "LUDP"), utp_venue_action("AAAA", "H", T, "B"), utp_band("AAAA", T)),
    *(utp_breaker(1, T), utp_quote("AAAA", T), utp_end_of_snapshot(9, T), utp_control("Z", T)),
]
CTA = [
    *(cta_control("A", T), cta_reference("AAAA", T, "P"), cta_status("ABRpD", "2", T, "M"), cta_band("A", T)),
    *(cta_quote("AAAA", "D", T), cta_breaker(1, T), cta_trade("AAAA", T), cta_control("L", T)),
]
ITCH = [
    *(itch_event("O", T), itch_directory("AAAA", T), itch_action("NE+A", "H", T, "T1"), itch_event("S", T)),
    *(
        itch_venue_action("AAAA", "H", T),
        itch_breaker(2, T),
        itch_order("AAAA", T),
        b"\2" + itch_action("B", "P", T),
        b"G" + b"9".rjust(20),
    ),
]
PILLAR = [x.pillar_reset(T), x.pillar_status(1, "4", "P", T), x.pillar_mapping(1, "BRK B"), x.pillar_order()]
PILLAR += [x.pillar_status(1, "6", "6", T, market_id=3)]
PITCH = [x.pitch_time(T), *(x.pitch_status("AAAA", status, T) for status in "STHQS"), x.pitch_order()]
IEX = [
    *(x.iex_event("O", T), x.iex_status("AAAA", "H", T, "T1"), x.iex_operational("AAAA", "O", T)),
    *(x.iex_short_sale("AAAA", 1, T), x.iex_quote("AAAA", T)),
]
MEMOIR = [x.memoir_status(1, "P", "R", T), x.memoir_directory(1, "BRK", T, "B"), x.memoir_order(T)]
BASIC = [
    *(x.basic("S", "o", T), x.basic_directory("AAAA", T), x.basic_action("AAAA", "P", T, "LUDP", older=True)),
    *(x.basic("S", "S", T, older=True), x.basic("h", "AAAA    QH", T), x.basic("Y", "AAAA    1", T)),
    *(x.basic_action("NE+A", "H", T, listing="N"), x.basic("W", "1", T), x.basic_quote("AAAA", T)),
]
ONE = [
    *(x.one_status("AAAA", book, status, T) for book, status in ("ZS", "XT", "ZH", "ZQ", "XS")),
    *(x.one_status("BBBB", "Y", "T", 36_000 * 10**9, "1"), x.one_market_status("Z", "I", T), x.one_quote("AAAA", T)),
]

FRAMES = {
    "utp": (UTP, mold_packet),
    "cta": (CTA, lambda number, messages: cta_block(number, messages, T)),
    "itch": (ITCH, mold_packet),
    "pillar": (PILLAR, lambda number, messages: x.pillar(number, messages, T)),
    "pitch": (PITCH, x.pitch),
    "nasdaq-basic": (BASIC, mold_packet),
    "cboe-one": (ONE, lambda number, messages: x.pitch(number, messages, unit=0)),
    "iex": (IEX, lambda number, messages: x.iex(number, messages, T)),
    "memoir": (MEMOIR, x.memoir),
}
PACKETS = {
    format: [frame(number, [message]) for number, message in enumerate(messages, 1)]
    for format, (messages, frame) in FRAMES.items()
}


def _soup(messages):
    return binary_file([b"A" + SESSION + b"1".rjust(20), b"H", *(b"S" + message for message in messages), b"Z"])


def _pcapng():
    writer = dpkt.pcapng.Writer(file := io.BytesIO())
    for packet in PACKETS["utp"][:4]:
        writer.writepkt(captures.ethernet(packet), T / 1e9)
    return file.getvalue()


def _dbn():
    span = SimpleNamespace(start_date=date(2026, 3, 2), end_date=date(2026, 3, 3), symbol="7")
    mappings = [SimpleNamespace(raw_symbol="AAAA", intervals=[span])]
    head = dbn.Metadata(
        "XNAS.ITCH", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.STATUS, mappings=mappings
    )
    return bytes(head) + bytes(dbn.StatusMsg(2, 7, T, T, dbn.StatusAction.HALT, dbn.StatusReason.NEWS_PENDING))


def _databento():
    halt = dbn.StatusMsg(2, 7, T, T, dbn.StatusAction.HALT, dbn.StatusReason.NEWS_PENDING)
    resume = dbn.StatusMsg(134, 7, T, T, dbn.StatusAction.TRADING, dbn.StatusReason.OPERATIONAL)
    skipped = dbn.ErrorMsg(T, "Skipped", code=dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING)
    replay = live.metadata() + live.mapping(7, "AAAA") + bytes(halt) + live.CAUGHT_UP
    return [live.GREETING + live.ACCEPTED + replay + BREAK + bytes(last) for last in (resume, skipped)]


def _published():
    wire = Wire(view := FakeView(["AAAA", "BBBB"]))
    view.halt("BBBB")
    wire.run(1.1)
    view.halt("AAAA")
    return wire.sent


_HALT = says("utp", "halt", "10:00")
_DAY = (ROOT / "examples/day.jsonl").read_bytes()
_CAPTURES = [captures.capture((T, packet) for packet in packets[:4]) for packets in PACKETS.values()]
_STATUS = {"T": "s", "S": "AAAA", "sc": "H", "rc": "T1", "t": "2026-03-02T15:00:00Z", "z": "C"}
_MORE = {"source": "s", "via": "direct", "market": "XNYS", "at": "2026-03-02T15:00:00Z"}

SEEDS = {
    **{format: [BREAK.join(packets), FRAMES[format][1](1, FRAMES[format][0])] for format, packets in PACKETS.items()},
    "soup": [_soup(UTP), _soup(ITCH)],
    **{f"{format}-snapshot": [BREAK.join(pieces)] for format, pieces in ANSWERS.items()},
    "cboe_one_tcp": [BREAK.join(x.pitch(0, each, unit=0) for each in ([b"\3\2A"], ONE, [b"\6\xa1\1\0\0\0"], ONE))],
    "files": [*_CAPTURES, _pcapng(), binary_file(ITCH[:-1]), _DAY, gzip.compress(_DAY), zstandard.compress(_DAY)],
    "nasdaq-rss": [pages.rss(pages.item("ACHR+", "10:00:00.250", "LUDP", "10:05:00", quote="10:00:00"), built=T)],
    "nyse-csv": [pages.nyse('2026-03-02,10:00:00,BRK B,"""A, Inc.""",NYSE,LULD pause,2026-03-02,10:05:00')],
    "halts-csv": [
        b"symbol;halt_date;halt_time;reason_code;resume_date;resume_trade_time\nA;2026-03-02;10:00:00;T1;;\n"
    ],
    "alpaca": [json.dumps([_STATUS, _STATUS | {"T": "l", "u": 11.0, "d": 9.0, "i": "B"}]).encode()],
    "dbn": [_dbn()],
    "databento": _databento(),
    "directory": [pages.directory(("AAAA", "Q"), ("ABR$D", "N")), b"A|A|4541|N|N|A|100|6|4|C||\n"],
    "notice_line": [
        *_DAY.splitlines()[5:7],
        json.dumps(_MORE | {"kind": "index", "value": "4650.5", "prior_close": 5000}).encode(),
        json.dumps(_MORE | {"kind": "listing", "symbol": "A", "listed_since": "2020-01-02"}).encode(),
        json.dumps(_MORE | {"kind": "resume_time", "symbol": "*", "until": "2026-03-02T16:00:00+01:00"}).encode(),
    ],
    "trades": [
        (ROOT / "examples/trades.csv").read_bytes(),
        b"Blotter\nDate;Time (UTC);Ticker\n13/03/2026;3:00:01 PM;ZVZZT\n02/03/2026;15:00:01,5;zvzzt\n",
        "55\t60\nZVZZT\t20260302-15:00:01.250\nZVZZT\t1772463601250\n".encode("utf-16"),
    ],
    "typed": [b"2026-03-02 10:00:00.5-05:00", b"3/13/26 1:02 PM ET", b"ABR-PD", b"itch@XBOS=x", b"America/New_York"],
    "config": [
        "".join(line for line in (ROOT / "config/site.toml").open() if line[0] != "#").encode(),
        b'[rules.hours]\nstart="21:00"\nholidays=[2026-03-03]\n[rules.venues.XNAS]\nreverse_split_resume="9:00"\n'
        b'[mqtt]\nurl=["mqtts://a:1"]\n[http]\nlisten="[::1]:0"\n[[source]]\nname="a"\nformat="nasdaq-rss"\nurl="http://a/"',
    ],
    "entry": [
        b'{"operator":"ada","symbol":"AAAA","reason":"news pending","at":"9:59","resume_at":"2026-03-02 11:00" }',
        b'{"operator":"ada","kind":"venue_halt","symbol":"*","venue":"IEXG","note":"e-mail"}',
    ],
    "mqtt": [b"\x30" + publish_packet("halts/v1/market", b"{}" * 80, 1)[1:] + BREAK + b"\x40\x02\x00\x01\xd0\x00"],
    "payloads": [BREAK.join(topic.encode() + b" " + payload for topic, payload in _published())],
    "intake": [record(b"%d %b" % (T, encode_body(_HALT))) + record(b"alive %d" % T) + record(b"end")],
}
