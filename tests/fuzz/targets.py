"""Every parser of ours as a function of bytes. One may raise `InputError`; any other exception is a finding.

What a parser accepts must also survive all that comes after it: the journal, the rules and the publisher.
"""

import io
import tempfile
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

import msgspec

from feeds.cboe.one_session import OneSession
from feeds.cta import decoder as cta
from feeds.databento.login import Login
from feeds.databento.session import Session
from feeds.errors import InputError
from feeds.files.reader import Input, InputReader, parse_input
from feeds.formats import decoders, identify
from feeds.market.mics import parse_market
from feeds.market.symbols import parse_symbol
from feeds.market.times import DAY, MINUTE, parse_time
from feeds.notices.jsonl import decode_notice, encode_notice
from feeds.text.dates import TimeReader, parse_date, parse_zone
from feeds.transport.soup import SoupReader
from feeds.wire.channel import Channel
from gateway.audit.record import FileRecord
from gateway.audit.review import Review
from gateway.audit.trades import Reading, read_trades
from gateway.config import parse_config
from gateway.journal.format import decode_rows, encode_row
from gateway.journal.intake import IntakeReader, Position
from gateway.registry import Registry, Rulebook
from gateway.web.entries import notice_of
from gateway.web.types import Entry
from haltstate import SymbolState, Topics, decode, encode
from haltstate.frames import Frames
from haltstate.replica import Replica
from tests.fuzz.snapshots import REQUESTS, read_snapshot
from tests.support.databento import KEY
from tests.support.notices import at, listed, says
from tests.support.pages import Rig

BREAK = b"\xff~\xff"  # Between the packets or messages of one input.
NOW = at("10:00")
RULEBOOK, TOPICS = Rulebook(), Topics("halts")

_scratch = tempfile.TemporaryDirectory(prefix="halt-gateway-fuzz-")
SCRATCH = Path(_scratch.name)


def survive(notices):
    registry = Registry(RULEBOOK, live=True)
    for notice in notices:
        assert decode_rows([encode_row(notice)])[0].at == notice.at
        encode_notice(notice)
        registry.add(notice)
    now = max((notice.at for notice in notices), default=0) + DAY
    encode(registry.market(now))
    for symbol in list(registry.symbols())[:8]:
        assert TOPICS.symbol(TOPICS.state(symbol)) == symbol
        assert decode(encode(registry.state(symbol, now)), SymbolState).symbol == symbol
    return len(notices)


def wire(format, data):
    """Packets on two lines, with a restart half way. Not even `InputError` may come of them."""
    channel, notices, packets = Channel(decoders()[format](format), identify=identify), [], data.split(BREAK)
    for number, packet in enumerate(packets):
        if format == "cta" and len(packet) > 20:  # No fuzzer would guess the checksum.
            packet = packet[:18] + cta.checksum(packet).to_bytes(2) + packet[20:]
        identify(packet)
        decoders()[format].other_feed(packet)
        notices += channel.receive(packet, NOW + number * MINUTE, len(packet) % 2)
        channel.poll(NOW + number * MINUTE)
        if number == len(packets) // 2:
            state, channel = channel.save(), Channel(decoders()[format](format), identify=identify)
            channel.restore(state)
            assert channel.counters.errors == 0
    channel.finish()
    return survive(notices)


def soup(data):
    """A SoupBinTCP stream in pieces, read as a snapshot by both decoders that take one."""
    reader, notices = SoupReader(), []
    messages = [message for piece in data.split(BREAK) if not reader.damage for message in reader.feed(piece)]
    for format in ("utp", "itch"):
        channel = Channel(decoders()[format](format))
        channel.begin_snapshot()
        notices += [notice for message in messages for notice in channel.message(message, NOW, restated=True)]
    return survive(notices)


def databento(data):
    """A live session in pieces, and then the same again, as after a break."""
    link = Rig(int(NOW))
    link.lost = link.joined = lambda *_, **__: None
    for _ in range(2):
        login = Login("XNAS.ITCH", KEY)
        session = Session(link, "databento", "XNAS.ITCH", RULEBOOK.calendar, login.quote)
        with suppress(InputError, ConnectionError):
            for piece in data.split(BREAK):
                login.receive(piece)
                if login.accepted:
                    session.receive(login.rest)
                    login.rest = b""
    assert not any("saved place" in error for error in link.errors)
    return survive(link.notices)


def snapshot(format, data):
    return survive(read_snapshot(format, data.split(BREAK)))


def cboe_one_tcp(data):
    session = OneSession(Channel(decoders()["cboe-one"]("one"), identify=identify), NOW)
    return survive([notice for piece in data.split(BREAK) for notice in session.feed(piece, NOW)])


def file(format, data):
    """As `replay` reads it. With no format, it is detected."""
    (path := SCRATCH / "input").write_bytes(data)
    reader = InputReader(date=date(2026, 3, 2), warn=lambda _: None)
    return survive(list(reader.read(Input(format, None, str(path)))))


def directory(data):
    (path := SCRATCH / "directory").write_bytes(data)
    return survive(InputReader(warn=lambda _: None).read_directory(str(path)))


def notice_line(data):
    notice = decode_notice(data)
    assert decode_notice(encode_notice(notice)) == notice
    return survive([notice])


def trades(data):
    record = FileRecord([listed("ZVZZT"), says("utp", "halt", "10:00", "ZVZZT")], NOW + DAY)
    review = Review(read_trades(io.BytesIO(data), "trades.csv", Reading()), record, RULEBOOK, NOW + DAY)
    return len(encode([*review.findings(), *review.unjudged()]))


def typed(data):
    """What a person types on the command line."""
    text, understood = data.decode(errors="surrogateescape").replace("\0", ""), 0
    for parse in (parse_time, parse_date, parse_zone, parse_symbol, parse_market, parse_input, TimeReader().read):
        with suppress(InputError):
            parse(text)
            understood += 1
    return understood


def config(data):
    settings = parse_config(data.decode(errors="replace"), SCRATCH / "gateway.toml")
    Rulebook(settings.rules).calendar.hours(date(2026, 3, 2))
    return len([source.levels() for source in settings.source])


def entry(data):
    try:
        typed_entry = msgspec.json.decode(data, type=Entry)
    except (msgspec.DecodeError, UnicodeError):
        return 0
    listings = {"listings": {"AAAA": "XNAS"}, "listing_markets": ["XNAS"]}
    return survive([notice_of(typed_entry, lift=len(data) % 2 == 1, now=NOW, **listings)])


def mqtt(data):
    frames, packets = Frames(), []
    with suppress(ValueError):
        for piece in data.split(BREAK):
            packets += frames.feed(piece)
    return len(packets)


def payloads(data):
    """Each message is a topic, a space and a payload."""
    replica = Replica()
    for number, message in enumerate(data.split(BREAK)):
        topic, _, payload = message.partition(b" ")
        replica.receive(topic.decode(errors="replace"), payload, False, number / 10)
        replica.verdict("AAAA", "XASE", number / 10)
    return len([replica.state(symbol) for symbol in replica.symbols()])


def intake(data):
    (SCRATCH / "journal.db-intake-0").write_bytes(data)
    with IntakeReader(SCRATCH) as reader:
        rows = [row for chunk in reader.chunks(Position(0, 0)) for row in chunk.rows]
    try:
        notices = decode_rows(rows)
    except ValueError:  # The journal reports this as damage.
        return 0
    return survive(notices)


TARGETS = {
    **{format: partial(wire, format) for format in decoders()},
    **{format: partial(file, format) for format in ("nasdaq-rss", "nyse-csv", "halts-csv", "alpaca", "dbn")},
    "databento": databento,
    **{f"{format}-snapshot": partial(snapshot, format) for format in REQUESTS},
    "files": partial(file, None),
    **{each.__name__: each for each in (soup, directory, notice_line, trades, typed, config, entry)},
    **{each.__name__: each for each in (cboe_one_tcp, mqtt, payloads, intake)},
}


def run(name, data):
    """How much was understood."""
    try:
        return TARGETS[name](data)
    except InputError:
        if name.removesuffix("-snapshot") in decoders() or name in ("soup", "mqtt", "payloads", "intake"):
            raise
        return 0
