"""Saved pages and lists, as their publishers write them and as people save them."""

import json
from contextlib import suppress
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.pages import saved
from feeds.text.zones import Reading
from tests.support.pages import at, item, nyse, rss

LIST = "symbol,halt_date,halt_time,reason,resume_date,resume_time\nBRK B,2026-03-02,10:00:00,T1,2026-03-02,10:30:00\n"
ASSUMED = "f: times with no zone are taken as New York time; --timezone names another"


def read(content, format=None, **reading):
    content, warnings = content.encode() if isinstance(content, str) else content, []
    format = format or saved.detect(content)
    return saved.read(format, content, name="f", source="s", warn=warnings.append, reading=Reading(**reading)), warnings


@pytest.mark.parametrize(
    ("written", "name", "symbol"),
    [
        ("TWO$A", "Co", "TWO.PRA"),
        ("SCE-K", "Co", "SCE.PRK"),
        ("NOTE.W", "Co", "NOTE.WS"),
        ("GLED.R", "Co", "GLED.RT"),
        ("LEGT=", "Co", "LEGT.U"),
        ("FDXF#", "Co", "FDXF.WI"),
        ("BF.A", "Brown-Forman Class A", "BF.A"),
        ("NE.A", "Noble Tranche 2 Warrants", "NE.WSA"),
        ("MKC.V", "McCormick & Company", "MKC.V"),
        ("GEV.V", "GE Vernova When-Issued", "GEV.WI"),
        ("NA", "Co", "NA"),
    ],
)
def test_rss_symbol_spellings(written, name, symbol):
    assert read(rss(item(written, "10:00:00", name=name)))[0][0].symbol == symbol


def test_the_dated_layout_pads_its_fraction():
    [halt], _ = read(rss(item("AAAA", "09:33:09" + " " * 22 + ".866", "M", market="P")))
    assert (halt.at, halt.reason, halt.listing_market, halt.market) == (
        at("09:33:09.866"),
        "luld_pause",
        "ARCX",
        "XNAS",
    )
    assert halt.received_at == halt.at


def test_non_nasdaq_names_no_market_and_an_unknown_code_is_a_halt():
    [halt], _ = read(rss(item("AAAA", "10:00:00", "Z9", market="Non NASDAQ")))
    assert (halt.kind, halt.reason, halt.raw_reason, halt.listing_market) == ("halt", "unknown", "Z9", None)


@pytest.mark.parametrize(
    ("code", "quote", "trade"),
    [("LUDP", "10:00:00", ""), ("LUDP", "10:01:00", "10:05:00"), ("M", "10:05:00", "10:05:00"), ("T3", "10:05:00", "")],
)
def test_a_quote_time_is_no_resumption_and_a_pause_has_no_quote(code, quote, trade):
    [halt], warnings = read(rss(item("AAAA", "10:00:00", code, trade, quote=quote)))
    assert (halt.until, warnings) == (at(trade) if trade else None, [])


@pytest.mark.parametrize(
    ("day", "clock"),
    [("03/02/2026", "soon"), ("", "10:30:00"), ("03/02/2026", ""), ("03/01/2026", "10:30:00"), ("01/01/9999", "10:30")],
)
def test_a_resumption_that_cannot_be_read_is_none(day, clock):
    [halt], [warning] = read(rss(item("AAAA", "10:00:00", "T3", clock, resumed=day)))
    assert halt.until is None
    assert warning.startswith("f, item 1: ") and "not resumed" in warning


@pytest.mark.parametrize("clock", ["", "00:00:01", "17:10:00", "never"])
def test_code_d_is_a_deletion_after_the_start(clock):
    [halt, deletion], _ = read(rss(item("AAAA", "10:00:00", "D", clock)))
    assert (halt.until, deletion.kind) == (None, "delisted")
    assert deletion.at == (at(clock) if clock == "17:10:00" else halt.at + 1)


@pytest.mark.parametrize("step", [1, -1])
def test_a_row_listed_twice_keeps_its_end(step):
    rows = ["03/02/2026,19:50:00,AAAA,Co,Nasdaq,News pending," + end for end in ("2026-03-03,09:00:00", ",")]
    [halt], _ = read(nyse(*rows[::step]))
    assert (halt.at, halt.until, halt.market) == (at("19:50:00"), at("09:00:00", "2026-03-03"), "XNYS")


def test_the_row_after_see_subsequent_halt_is_a_restatement():
    notices, warnings = read(
        nyse(
            "2026-03-02,12:00:00,WEL WS,Co,NYSE,LULD Pause,,",
            "2026-03-02,11:00:00,WEL WS,Co,NYSE,News Released,2026-03-02,11:30:00",
            "2026-03-02,10:00:00,WEL WS,Co,NYSE,News pending,See Subsequent Halt,See Subsequent Halt",
        )
    )
    assert ([notice.restated for notice in notices], warnings) == ([False, True, False], [])


def test_a_bad_row_and_a_cut_last_row_are_warnings():
    good = "2026-03-02,10:00:00,AAAA,Co,NYSE,News Pending,,"
    notices, warnings = read(nyse(good.replace("10:00:00,AAAA", "25:00:00,BBBB"), good) + b"2026-03-02,09:00:00,CC")
    assert [notice.symbol for notice in notices] == ["AAAA"]
    assert "line 2" in warnings[0] and "cut short" in warnings[1]


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST.encode("utf-16"),
        "Halts of March\n\n" + LIST.replace(",", ";").upper(),
        LIST.replace("2026-03-02", "2 Mar 2026").replace("BRK B", "brk.b"),
        "Ticker,Start,End\nBRK/B,2026-03-02T15:00:00Z,2026-03-02 10:30 AM\n",
        "symbol,date,time,resume_time\nBRK.B,2026-03-02,10:00:00,10:30:00",
    ],
)
def test_a_plain_list_as_people_save_it(content):
    [halt], warnings = read(content)
    assert (halt.symbol, halt.at, halt.until, halt.market) == ("BRK.B", at("10:00:00"), at("10:30:00"), "XXXX")
    assert warnings == [ASSUMED]


def test_dates_are_settled_by_the_whole_list_and_never_guessed():
    ambiguous = LIST.replace("2026-03-02", "02/03/2026")
    with pytest.raises(InputError, match=r"f, line 2: .* could be .*--date-order"):
        read(ambiguous)
    assert read(ambiguous + "AAAA,25/03/2026,10:00:00,T1,,\n")[0][0].at == at("10:00:00")


@pytest.mark.parametrize("start", ["03/13/2026", "13/03/2026"])
def test_nyse_s_two_date_columns_each_have_their_own_order(start):
    [halt], warnings = read(nyse(f"{start},10:00:00,AAAA,Co,NYSE,News pending,16/03/2026,09:00:00"))
    assert (halt.at, halt.until, warnings) == (at("10:00:00", "2026-03-13"), at("09:00:00", "2026-03-16"), [])


@pytest.mark.parametrize("end", ["12/03/2026", "13/03/2026"])
def test_nyse_s_dates_are_not_guessed_once_a_spreadsheet_has_rewritten_them(end):
    with pytest.raises(InputError, match=r'line 2: "03/12/2026" could be'):
        read(nyse(f"03/12/2026,10:00:00,AAAA,Co,NYSE,News pending,{end},11:00:00"))


@pytest.mark.parametrize(("reason", "restated"), [("News Pending", True), ("New Security Offering", False)])
def test_a_row_of_the_small_hours_restates_an_open_one_unless_it_is_a_new_listing(reason, restated):
    rows = f"2026-03-02,03:59:30,AAAA,Co,NYSE,{reason},,", "2024-03-25,19:50:00,AAAA,Co,NYSE,News Pending,,"
    assert [notice.restated for notice in read(nyse(*rows))[0]] == [False, restated]


def test_a_list_with_no_column_for_the_end_says_so():
    _, [_, warning] = read("symbol,halt_time,reopening\nAAAA,2026-03-02 10:00:00,2026-03-02 10:30:00\n")
    assert "no column named resume_time" in warning


def test_other_files_are_not_taken_for_lists():
    others = b"symbol,date,time,price\nAAAA,2026-03-02,10:00:00,1\n", b"<html>", b'{"kind":"halt"}', b"\xd4\xc3\xb2\xa1"
    assert [saved.detect(head) for head in others] == [None] * 4


def test_xml_entities_are_refused():
    with pytest.raises(InputError, match="DTD"):
        read('<!DOCTYPE rss [<!ENTITY a "b">]><rss><channel>&a;</channel></rss>')


SAMPLES = {
    "nasdaq-rss": rss(item("AAAA", "10:00:00", "T3", "10:30:00", quote="10:25:00"), built=at("11:00:00")),
    "nyse-csv": nyse('03/02/2026,10:00:00,BRK A,"Co, Inc.",NYSE,LULD pause,2026-03-02,10:05:00'),
    "halts-csv": LIST.encode(),
}


@given(st.sampled_from(list(SAMPLES)), st.integers(0, 700), st.integers(0, 20), st.binary(max_size=4))
def test_damage_gives_halts_or_a_clear_error(format, place, removed, inserted):
    sample = SAMPLES[format]
    place %= len(sample)
    with suppress(InputError):
        for notice in read(sample[:place] + inserted + sample[place + removed :], format)[0]:
            assert notice.kind != "resume" and notice.at <= (notice.until or notice.at)


@pytest.mark.parametrize(
    ("above", "header", "row", "reading"),
    [
        ("", "symbol,halt_time,resume_time,timezone", "AAAA,{} 15:00,{} 15:30,UTC", {}),
        ("All times in UTC\n", "Ticker,Halt_dt,Resume_dt", "AAAA,{} 15:00,{} 15:30", {}),
        ("", "symbol,halt_time_utc,resume_time", "AAAA,{} 15:00,{} 15:30", {}),
        ("", "symbol,halt_time_utc,resume_time_et", "AAAA,{} 15:00,{} 10:30", {}),
        ("", "symbol,halt_time,resume_time", "AAAA,{} 15:00,{} 15:30", {"zone": UTC}),
        (
            "",
            "Papier,Von,Bis",
            "AAAA,02.03.2026 15:00Z,02.03.2026 15:30Z",
            {"order": "dmy", "columns": {"symbol": "1", "halt_time": "von", "resume_time": "Bis"}},
        ),
    ],
)
def test_a_list_s_zone_columns_and_date_order_are_heeded(above, header, row, reading):
    [halt], warnings = read(f"{above}{header}\n{row.replace('{}', '2026-03-02')}", "halts-csv", **reading)
    assert (halt.at, halt.until, warnings) == (at("10:00:00"), at("10:30:00"), [])


@pytest.mark.parametrize("current", [False, True])
@pytest.mark.parametrize("total", [1, 50])
def test_nyse_s_json_and_a_warning_if_it_is_one_page_of_several(current, total):
    row = {"formatedHaltDate": "2026-03-02", "formatedHaltTime": "10:00:00", "symbol": "WEL WS", "reason": "LULD Pause"}
    rows = [row | {"sourceExchange": "NYSE", "formatedResumptionDate": None, "formatedResumptionTime": None}]
    results = {"tradeHalts": rows, "lastUpdatedTime": "10:01"} if current else rows
    [halt], warnings = read(json.dumps({"totalCount": total, "results": results}))
    assert (halt.symbol, halt.at, halt.until, halt.listing_market) == ("WEL.WS", at("10:00:00"), None, "XNYS")
    assert warnings == (["f has 1 of 50 halts; save the other pages too, or the CSV"] if total > 1 else [])
