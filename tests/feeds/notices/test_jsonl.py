import json
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.notice import Kind, Notice, Position, Via
from feeds.notices.jsonl import decode_notice, encode_notice, read_notices

TEN = 1_772_463_600 * 10**9  # 2026-03-02 10:00 in New York.
HALT = {
    "source": "utp",
    "via": "sip",
    "market": "XNAS",
    "kind": "halt",
    "symbol": "ZVZZT",
    "at": "2026-03-02T15:00:00Z",
}


def line(**changes):
    return json.dumps(HALT | changes)


def test_defaults():
    assert decode_notice(line(reason=None)) == Notice(
        source="utp", via=Via.SIP, market="XNAS", kind=Kind.HALT, symbol="ZVZZT", at=TEN, sent_at=TEN, received_at=TEN
    )
    assert decode_notice(line(sent_at="2026-03-02T15:00:01Z")).received_at == TEN + 10**9


def test_a_live_source_gives_the_default_name_and_the_receive_time():
    assert decode_notice(line(source=None), source="desk").source == "desk"
    notice = decode_notice(line(received_at="2020-01-01"), source="desk", received_at=7)
    assert (notice.source, notice.received_at) == ("utp", 7)


@pytest.mark.parametrize("at", ["2026-03-02 10:00", "2026-03-02T10:00:00-05:00", "2026-03-03T00:00:00.000+09:00"])
def test_times_take_any_offset_and_none_is_new_york(at):
    assert decode_notice(line(at=at)).at == TEN


def test_decimals_are_exact_even_as_json_numbers():
    text = line(kind="index", symbol=None, value=1, prior_close="6000.10").replace(": 1,", ": 5580.090000000000001,")
    notice = decode_notice(text)
    assert (notice.value, notice.prior_close) == (Decimal("5580.090000000000001"), Decimal("6000.10"))


@pytest.mark.parametrize(
    ("given_reason", "reason", "raw"),
    [("LULD pause", "luld_pause", None), ("T1", "unknown", "T1"), ("solar_flare", "solar_flare", None)],
)
def test_reasons_are_an_open_set(given_reason, reason, raw):
    notice = decode_notice(line(reason=given_reason))
    assert (notice.reason, notice.raw_reason) == (reason, raw)


def test_a_level_may_be_written_as_a_data_frame_writes_it():
    assert decode_notice(line(kind="market_wide", symbol=None, level=2.0)).level == 2


def test_round_trip():
    extras = {"until": "2026-03-02T16:00:00.000000001Z", "listed_since": "1999-05-04", "note": "é\n", "restated": True}
    notice = decode_notice(line(symbol="brk b", **extras))
    assert (notice.symbol, notice.listed_since, notice.until) == ("BRK.B", date(1999, 5, 4), TEN + 3600 * 10**9 + 1)
    assert decode_notice(encode_notice(notice)) == notice


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (line(resaon="x"), 'unknown key "resaon"; did you mean "reason"'),
        (line(kind="hlat"), '"kind": "hlat" is not known; did you mean "halt"'),
        (line(via="email"), "use one of sip, direct"),
        (line(market="NYSE"), '"market": .* use XNYS'),
        (line(symbol=None), '"symbol" is missing, and halt needs it'),
        (line(symbol=True), '"symbol": true is not text'),
        (line(at=None), '"at" is missing'),
        (line(at=1772463600), '"at": 1772463600 is not a time'),
        (line(at="03/02/2026 10:00"), '"at": .* YYYY-MM-DD'),
        (line(at="2026-11-01 01:30"), "add an offset"),
        (line(restated="false"), "without quotes"),
        (line(on=False), '"on" means nothing on halt'),
        (line(kind="resume", until="2026-03-03"), '"until" means nothing on resume'),
        (line(kind="resume_time"), '"until" is missing'),
        (line(kind="ssr"), '"on" is missing'),
        (line(kind="delisted", symbol="*"), "needs one symbol"),
        (line(kind="market_wide", level=1), "not about one symbol"),
        (line(kind="market_wide", symbol=None, level=True), "use 1, 2 or 3"),
        (line(kind="index", symbol=None, value="5,580", prior_close=6000), "no separators"),
        (line(kind="index", symbol=None, value=float("nan"), prior_close=6000), "not a price"),
        (line(kind="index", symbol=None, value=5, prior_close=0), "above zero"),
        (line(kind="resume", note="\ud800"), "surrogate"),
        (line()[:-1] + ', "kind": "resume"}', '"kind" is given twice'),
        (line()[:-1] + ",}", "not JSON at column"),
        (line() + line(), "Extra data"),
        (f"[{line()}]", "no list around them"),
        ('{"note":' + "[" * 30_000, "too deep"),
        (line(note="x" * 70_000), "longer than 65,536"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_line_names_its_place_cause_and_mend(text, message):
    with pytest.raises(InputError, match=f"^n.jsonl, line 3: .*{message}"):
        list(read_notices([line(), "\n", text], "n.jsonl", pytest.fail))


def test_a_cut_line_is_a_warning_only_at_the_end():
    for length in range(1, len(line())):
        warnings = []
        assert len(list(read_notices([line(), line()[:length]], "n.jsonl", warnings.append))) == 1
        assert warnings == ["n.jsonl, line 2: the line ends before its notice does; this last line was left out"]
    with pytest.raises(InputError, match="line 1: the line ends before"):
        list(read_notices([line()[:30], line()], "n.jsonl", pytest.fail))


@given(
    st.dictionaries(
        st.sampled_from(Notice.__struct_fields__),
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.lists(st.integers(), max_size=1),
        max_size=2,
    )
)
def test_whatever_is_accepted_reads_back(changes):
    notice = None
    with suppress(InputError):
        notice = decode_notice(line(**changes))
    assert notice is None or decode_notice(encode_notice(notice)) == notice


@pytest.mark.parametrize(
    "value", ["news\x07pending", " ", 17, ["T1"], "x" * 9000, "\ud800"], ids=lambda value: ascii(value)[:20]
)
@pytest.mark.parametrize("key", ["reason", "raw_reason", "operator", "note"])
def test_a_description_that_cannot_be_read_does_not_cost_the_halt(key, value):
    notice = decode_notice(line(**{key: value}))
    assert notice.kind == "halt" and notice.reason == ("unknown" if key == "reason" else None)
    assert decode_notice(encode_notice(notice)).kind == "halt"


def test_a_position_survives_being_written_and_read():
    notice = decode_notice(line(position="233.252.0.1:30001/1772463600000000001/42"))
    assert notice.position == Position("233.252.0.1:30001", 1772463600000000001, 42)
    assert decode_notice(encode_notice(notice)) == notice
