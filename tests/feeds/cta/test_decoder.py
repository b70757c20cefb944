import pytest

from feeds.cta import decoder as cta
from feeds.cta.decoder import CtaDecoder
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
from feeds.market.times import SECOND
from tests.support.wire import Wire, at, said

TEN = at("10:00")


@pytest.fixture
def wire():
    return Wire(CtaDecoder("cta"))


def laid_out(kind, length, participant, fields):
    """A message from the published offsets, apart from the encoder."""
    message = bytearray(
        length.to_bytes(2) + kind + participant.encode() + (TEN // SECOND).to_bytes(4) + bytes(length - 9)
    )
    for offset, value in {26: "ABRpD      ", **fields}.items():
        message[offset : offset + len(value)] = value.encode()
    return bytes(message)


def trading_status(code, participant="N"):
    status = "3 " if code == "T" else "2" + code
    return laid_out(b"TS", 76, participant, {70: status, 72: " N"})


def old_quote(code, participant="N"):
    return laid_out(b"QL", 87, participant, {39: code, 80: " N"})


def new_quote(code, participant="N"):
    return laid_out(b"QK", 89, participant, {38: code, 79: " N"})


@pytest.mark.parametrize("message", [trading_status, old_quote, new_quote])
@pytest.mark.parametrize(
    ("codes", "participant", "expected"),
    [
        ("PT", "N", ["halt news_pending", "resume None", "venue_resume None"]),
        ("3", "N", ["halt market_wide_3"]),
        ("T", "N", ["resume None", "venue_resume None"]),
        ("IT", "N", ["venue_halt operations", "venue_resume None"]),
        ("MXT", "N", ["halt luld_pause", "venue_halt operations", "resume None", "venue_resume None"]),
        ("XT", "T", ["venue_halt operations", "venue_resume None"]),
        ("T", "T", ["venue_resume None"]),
    ],
)
def test_who_may_halt_and_resume_what(wire, message, codes, participant, expected):
    notices = wire.send(*(message(code, participant) for code in codes), now=TEN + 7)
    assert said(notices, "reason") == expected
    market = {"N": "XNYS", "T": "XNAS"}[participant]
    assert {(n.symbol, n.market, n.listing_market, n.at, n.sent_at) for n in notices} == {
        ("ABR.PRD", market, "XNYS", TEN, TEN + 7)
    }
    assert not wire.errors


def test_the_encoder_agrees_with_the_layout(wire):
    built = wire.send(cta_status("ABRpD", "2", TEN, "P"), cta_quote("ABRpD", "P", TEN))
    assert built == Wire(CtaDecoder("cta")).send(trading_status("P"), new_quote("P"))
    assert [len(m) for m in (cta_status("A", "3", 1), cta_quote("A", "T", 1))] == [76, 89]
    assert len(cta_reference("A", 1)) == 209


def test_a_resume_beyond_a_gap_may_end_a_regulatory_halt_inside_it(wire):
    wire.send(trading_status("I"))
    wire.sequence += 1
    assert said(wire.send(trading_status("T"))) == ["resume", "venue_resume"]


def test_the_kind_of_an_open_halt_outlives_a_restart(wire):
    wire.send(trading_status("I"))
    after = Wire(CtaDecoder("cta"))
    after.channel.restore(wire.channel.save())
    after.sequence = wire.sequence
    assert said(after.send(trading_status("T"))) == ["venue_resume"]


@pytest.mark.parametrize(("revision", "reason"), [("2.11b", "information_requested"), ("2.12b", "market_disruption")])
def test_the_reason_table_is_a_setting(revision, reason):
    notices = Wire(CtaDecoder("cta", revision=revision)).send(trading_status("A"), trading_status("?"))
    assert said(notices, "reason", "raw_reason") == [f"halt {reason} A", "halt unknown ?"]


def test_indications_imbalances_and_empty_quotes_say_nothing(wire):
    messages = [cta_status("A", code, TEN, "P") for code in "56789ACDF"]
    assert wire.send(*messages, new_quote("G"), new_quote(" "), cta_trade("A", TEN)) == []
    assert not wire.errors


def test_an_unknown_status_is_an_error_and_never_a_resume(wire):
    notices = wire.send(cta_status("A", "?", TEN), new_quote("?", "P"), new_quote("?"))
    assert said(notices, "reason", "market") == ["halt unknown XNYS", "venue_halt unknown ARCX", "halt unknown XNYS"]
    assert len(wire.errors) == 3


def test_reference_data_restates_for_the_listing_market(wire):
    halted, trading = cta_reference("A", TEN, "D", listing="P"), cta_reference("B", TEN, test=True)
    assert said(wire.send(halted, trading), "market", "restated", "reason", "test") == [
        "listing ARCX True None False",
        "halt ARCX True news_released None",
        "ssr ARCX True None None",
        "listing XNYS True None True",
        "resume XNYS True None None",
        "ssr XNYS True None None",
    ]


@pytest.mark.parametrize("status", ["2", "3"])
def test_a_status_queued_before_start_of_day_comes_after_the_reference_data(wire, status):
    began = at("01:30")
    wire.send(cta_control("A", began), cta_reference("A", began, "P"), now=began)
    notice, *_ = wire.send(cta_status("A", status, at("00:27"), "P"), now=began + SECOND)
    assert (notice.at, notice.sent_at, notice.restated) == (at("00:27"), began + SECOND, True)
    assert wire.channel.take_spin()


def test_breakers_and_bands(wire):
    bands = cta_band("A", TEN), cta_quote("A", "9", TEN), cta_quote("B", "0", TEN, participant="S")
    notices = wire.send(cta_breaker(1, TEN), cta_band("C", TEN, 0, 0), *bands)
    assert said(notices, "symbol", "level") == ["market_wide None 1", "band A None", "band B None"]


@pytest.mark.parametrize("after_reset", [9000, 9001])
def test_control_messages_and_the_numbering(wire, after_reset):
    trade = cta_trade("A", TEN)
    blocks = [(700, trade), (0, "A"), (0, "T"), (1, trade), (1, "T"), (2, trade), (9000, "L")]
    for sequence, message in [*blocks, (after_reset, trading_status("P")), (after_reset, "T")]:
        messages = [cta_control(message, TEN) if isinstance(message, str) else message]
        wire.channel.receive(cta_block(sequence, messages, TEN), TEN)
    assert (wire.channel.finish(), wire.channel.counters.duplicates) == ([], 0)
    wire.channel.receive(cta_block(after_reset + 1, [cta_control("T", TEN)], TEN), TEN)
    assert [(gap.first, gap.length) for gap in wire.channel.finish()] == [(after_reset + 1, 1)]


def version_0(sequence, messages, now):
    block = b"\0" + cta_block(sequence, messages, now)[1:]
    return block[:18] + cta.checksum(block).to_bytes(2) + block[20:]


def test_version_0_numbers_blocks_and_has_test_cycles(wire):
    halts = [trading_status("P"), old_quote("D")]
    blocks = [[cta_control("M", TEN)], halts, [cta_control("N", TEN)], halts, halts]
    heard = [len(wire.channel.receive(version_0(n, block, TEN + n), TEN)) for n, block in enumerate(blocks)]
    assert heard == [0, 0, 0, 2, 2]
    assert not wire.channel.missing


def test_evening_test_traffic_is_dropped(wire):
    wire.send(cta_control("Z", at("20:05")), now=at("20:05"))
    assert wire.send(cta_status("A", "2", at("21:00"), "P"), now=at("21:00")) == []


def test_a_block_with_a_wrong_checksum_is_left_for_the_other_line(wire):
    block = cta_block(1, [trading_status("P")], TEN)
    assert not wire.channel.receive(block.replace(b"2P", b"3P"), TEN)
    assert wire.errors == ["cta packet 1: its checksum is wrong"]
    assert said(wire.channel.receive(block, TEN, 1)) == ["halt"]


def test_a_block_resent_for_someone_else_is_ignored(wire):
    wire.sequence = 50
    wire.send(trading_status("P"))
    assert not wire.channel.receive(cta_block(7, [trading_status("T")], TEN, resent=True), TEN)
