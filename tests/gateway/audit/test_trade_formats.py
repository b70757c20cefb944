"""Formats and layouts of trades. Each invented sample has one fill, of 100 QQAA at 10:02:30 in New York."""

import gzip
import io
from datetime import UTC, date, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from feeds.errors import InputError
from feeds.market.times import NEW_YORK
from feeds.text import encodings
from gateway.audit.trades import Details, Reading, parse_columns, read_trades
from haltstate import Timestamp

SAMPLES = Path(__file__).with_name("samples")
AT = Timestamp.parse("2026-03-16T14:02:30Z")
ROW = "QQAA,2026-03-16 10:02:30"


def read(content, columns=None, name="t", **reading):
    content = content.encode() if isinstance(content, str) else content
    return read_trades(io.BytesIO(content), name, Reading(parse_columns(columns) if columns else {}, **reading))


def details(trades):
    return list(trades.details(range(len(trades.lines))))


def prints_of(trades):
    return [trades.prints(n, own) for n, own in enumerate(details(trades))]


def fills(trades):
    return list(zip(trades.lines, trades.symbols, trades.times, strict=True))


@pytest.mark.parametrize(
    ("name", "line", "venue", "prints", "apart"),
    [
        ("ib-statement.csv", 8, "ISLAND", "", {"summary": 2, "foreign_venue": 1, "other_asset": 1}),
        ("flex.csv", 3, "ISLAND", "", {"other_asset": 1}),
        ("flex.xml", 7, "ISLAND", "", {"summary": 1, "foreign_venue": 1}),
        ("thinkorswim.csv", 10, "", "", {"other_asset": 1}),
        ("webull.csv", 2, "", "", {"not_a_fill": 1, "other_asset": 1}),
        ("tradezero.csv", 2, "", "", {}),
        ("das.csv", 2, "", "", {}),
        ("alpaca-orders.json", 2, "", "", {"not_a_fill": 1, "other_asset": 1}),
        ("alpaca-trades.json", 1, "V", "late_print", {"not_a_fill": 1}),
        ("polygon.csv", 2, "ARCX", "late_print cancelled_print", {"not_a_fill": 1}),
        ("databento.jsonl", 1, "XNAS", "", {"not_a_fill": 1}),
        ("EQY_US_ALL_TRADE_20260316.txt", 2, "D", "late_print corrected_print", {"not_a_fill": 1, "summary": 1}),
        ("cat.jsonl", 2, "", "cancelled_print", {"not_a_fill": 1, "other_asset": 1}),
        ("cat.csv", 2, "", "", {"not_a_fill": 1}),
        ("drop-copy.log", 4, "XNAS", "corrected_print cancelled_print", {"not_a_fill": 4, "summary": 1}),
    ],
)
@pytest.mark.parametrize("save", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))])
def test_a_sample_has_its_one_fill_and_accounts_for_the_rest(name, line, venue, prints, apart, save):
    trades = read(save((SAMPLES / name).read_text()), name=name, day=date(2026, 3, 16) if name == "das.csv" else None)
    assert (fills(trades), list(trades.venues), trades.unreadable) == ([(line, "QQAA", AT)], [venue], [])
    assert (" ".join(prints_of(trades)[0]), trades.count_apart()) == (prints, apart)
    if name != "cat.csv":
        assert (details(trades)[0].quantity, details(trades)[0].price) == ("100", "5.25")


@pytest.mark.parametrize("separator", ["\x01", "^A", " | "])
def test_a_fix_log_with_any_separator_and_a_message_cut_short(separator):
    log = (SAMPLES / "drop-copy.log").read_text() + "8=FIX.4.4|35=8|150=F|55=QQAA|60=20260316-14:0"
    trades = read(log.replace("|", separator))
    assert details(trades)[0] == Details("O1", "71", "X1", "1", "100", "5.25")
    assert trades.unreadable == [(8, "the FIX message is cut short")]


def test_the_trades_may_begin_anywhere_and_what_is_passed_over_is_said():
    cash = "Cash\nDate,Kind,Amount\n" + "2026-03-16,fee,1\n" * 9000
    trades = read(f"{cash}\nTrades\nSymbol,Time,Qty\n{ROW},1\n\nPositions\nSymbol,Qty,Value\nQQAA,1,5\n")
    assert (fills(trades), trades.unreadable) == ([(9006, "QQAA", AT)], [])
    assert trades.notes == ["The rows begin below line 9005.", "Rows passed over, as no trades: Positions (1)."]


@pytest.mark.parametrize("chunk", [7, 64, 1 << 16])
def test_joined_files_and_odd_rows_read_the_same_wherever_a_chunk_ends(monkeypatch, chunk):
    monkeypatch.setattr(encodings, "_CHUNK_BYTES", chunk)
    rows = [f"{ROW},a", f'{ROW},"b\nc"', ",,", f"{ROW},d,e", ROW, "Time,Ticker,Account", "2026-03-16 10:02:30,QQB,f"]
    trades = read("\n".join(["Symbol,Time,Account", *rows]))
    assert fills(trades) == [(2, "QQAA", AT), (3, "QQAA", AT), (7, "QQAA", AT), (9, "QQB", AT)]
    assert [own.account for own in details(trades)] == ["a", "b\nc", None, "f"]
    assert [line for line, _ in trades.unreadable] == [6]


@pytest.mark.parametrize(
    ("names", "cells", "kind"),
    [
        ("Status", "REJECTED", "not_a_fill"),
        ("Status", "Open", None),
        ("Order Status", "Open", "not_a_fill"),
        ("TR_CORR", "10.0", "not_a_fill"),
        ("Status,Filled Qty", "Canceled,40", None),
        ("Asset Class", "Option", "other_asset"),
        ("Type", "Cash", None),
        ("Venue", "XLON", "foreign_venue"),
        ("Venue", "SOMEATS", None),
        ("Currency", "EUR", "foreign_venue"),
        ("Currency,Venue", "EUR,NASDAQ", None),
    ],
)
def test_only_what_the_file_clearly_says_sets_a_row_apart(names, cells, kind):
    trades = read(f"Symbol,Time,{names}\n{ROW},{cells}\n")
    assert (list(trades.count_apart()), len(trades.lines)) == (([kind], 0) if kind else ([], 1))


def test_columns_name_or_ignore_what_sets_a_row_apart():
    assert read(f"Symbol,Time,Outcome\n{ROW},Rejected\n", "status=Outcome").count_apart() == {"not_a_fill": 1}
    assert len(read(f"Symbol,Time,Currency\n{ROW},EUR\n", "currency=-").lines) == 1


@pytest.mark.parametrize(
    ("above", "column", "clock", "says"),
    [
        ("", "Time", "10:02:30", "taken as New York time"),
        ("All times are in UTC\n", "Time", "14:02:30", 'UTC, as the title "All times are in UTC" says'),
        ("Time zone:,America/Chicago\n", "Time", "09:02:30", "America/Chicago, as the title"),
        ("Times are Eastern (UTC-5)\n", "Time", "10:02:30", "New York time, as the title"),
        ("Report time 2026-03-17 09:00 UTC\n", "Time", "10:02:30", "taken as New York time"),
        ("Fills (GMT)\n", "Time", "14:02:30", "UTC, as the title"),
        ("TPAC,Time Pacific Inc,1,2,3\n", "Time", "10:02:30", "taken as New York time"),
        ("", "ts_event", "14:02:30", 'UTC, as the column "ts_event" says'),
        ("", "exec_time_utc", "14:02:30", 'UTC, as the column "exec_time_utc" says'),
        ("", "Time (UTC+1)", "15:02:30", "UTC+01:00, as the column"),
        ("", "Time", "14:02:30Z", "its own zone"),
    ],
)
def test_the_zone_is_heeded_and_always_said(above, column, clock, says):
    trades = read(f"{above}Symbol,{column}\nQQAA,2026-03-16 {clock}\n")
    [zone] = trades.zones
    assert (trades.times[0], zone.assumed) == (AT, "taken as" in says) and says in zone.sentence


@pytest.mark.parametrize(
    "footer", ["All times are in UTC", "\nTimes are UTC,,\n", "# Time zone: UTC", "Time zone:,UTC"]
)
def test_a_zone_in_a_footer_is_heeded(footer):
    trades = read(f"Symbol,Time,Quantity\nQQAA,2026-03-16 14:02:30,1\n{footer}\n")
    [zone] = trades.zones
    assert trades.times[0] == AT and not zone.assumed and "UTC, as the footer" in zone.sentence


def test_a_footer_does_not_outrank_the_user_or_a_title_and_an_unclear_one_is_a_warning():
    table = f"Symbol,Time,Quantity\n{ROW},1\n"
    assert read(f"Times are Eastern\n{table}Times are UTC\n").times[0] == AT
    assert read(f"{table}Times are UTC\n", zone=NEW_YORK).times[0] == AT
    assert read(f"{table}Report time 2026-03-17 09:00 UTC\n").times[0] == AT
    unclear = read(f"{table}All times are local\n")
    assert unclear.times[0] == AT and 'the footer "All times are local" names a time zone' in unclear.warnings[0]


def test_an_unclear_footer_is_a_warning_in_a_file_of_orders_and_their_executions_too():
    trades = read(f"Symbol,Time,Level of Detail\n{ROW},Order\n{ROW},Execution\nAll times are local\n")
    [warning] = trades.warnings
    assert len(trades.lines) == 1 and 'the footer "All times are local" names a time zone' in warning


def test_an_exchange_beside_a_route_is_a_warning_until_the_user_chooses():
    text = f"Symbol,Time,Exchange,Route\n{ROW},NASDAQ,EDGX\n"
    [warning] = read(text).warnings
    assert list(read(text).venues) == ["NASDAQ"] and "--columns venue=3 or venue=4" in warning
    chosen = read(text, "venue=4")
    assert list(chosen.venues) == ["EDGX"] and not chosen.warnings and not read(text, "venue=3").warnings
    assert not read(text.replace("Exchange", "LastMkt")).warnings


def test_transact_time_stays_in_new_york_with_a_warning_until_the_user_says():
    text = f"Symbol,TransactTime\n{ROW}\n"
    assert read(text).times[0] == AT and "usually UTC" in read(text).warnings[0]
    assert not read(text, zone=UTC).warnings and not read("Symbol,TransactTime\nQQAA,20260316-14:02:30").warnings


@pytest.mark.parametrize("midnight", ["2026-03-16 00:00:00", "2026-03-16T00:00:00Z", "1773619200", "1773633600000"])
def test_a_file_of_bare_dates_is_not_judged(midnight):
    trades = read(f"Symbol,Time\nQQAA,{midnight}\n")
    assert not trades.lines and "only dates" in trades.unreadable[0][1]
    assert len(read(f"Symbol,Time\nQQAA,{midnight}\n{ROW}\n").lines) == 2


def test_a_workbook_with_real_dates_on_its_second_sheet():
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.append(["Summary of the account"])
    sheet = workbook.create_sheet("Fills")
    for row in (
        [],
        [None, "Symbol", "Date", "Time", "Qty"],
        [None, "QQAA", date(2026, 3, 16), time(10, 2, 30), 100],
        [None, "QQB", None, datetime.fromisoformat("2026-03-16 10:02:30.123"), 0.5],
    ):
        sheet.append(row)
    workbook.save(file := io.BytesIO())
    trades = read(file.getvalue())
    assert fills(trades) == [(3, "QQAA", AT), (4, "QQB", AT + 123_000_000)]
    assert [own.quantity for own in details(trades)] == ["100", "0.5"]


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", None, "integers"])
def test_parquet_keeps_its_nanoseconds_and_its_zone(zone):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times = arrow.array([AT + 1, None], arrow.int64() if zone == "integers" else arrow.timestamp("ns", zone))
    symbols = arrow.array(["QQAA", "QQB"]).dictionary_encode()
    parquet.write_table(arrow.table({"symbol": symbols, "time": times, "c": [[1], None]}), file := io.BytesIO())
    trades = read(file.getvalue(), zone=ZoneInfo("UTC") if zone is None else None)
    assert (fills(trades), trades.unreadable) == ([(1, "QQAA", AT + 1)], [(2, "the time is empty")])


def test_a_layout_s_date_order_yields_to_the_file_s_own():
    text = "T/D,S/D,Symbol,Exec Time\n03/04/2026,,QQAA,10:00:00\n"
    assert read(text).times[0] == Timestamp.parse("2026-03-04T15:00:00Z")
    assert read(text + "16/03/2026,,QQAA,10:00:00").times[0] == Timestamp.parse("2026-04-03T14:00:00Z")


def test_a_row_of_words_below_a_title_is_no_header_and_a_total_is_no_trade():
    trades = read(f"Symbol,Time,Side\n{ROW},Buy\nAccount B\nQQB,Mar 16 2026 10:02:30,Buy\nTotal,,\n")
    assert (list(trades.symbols), trades.count_apart()) == (["QQAA", "QQB"], {"summary": 1})


def test_a_bust_marks_only_the_trade_in_its_own_symbol():
    rows = f"{ROW},F,1,\nQQB,2026-03-17 10:00:00,F,1,\nQQB,2026-03-17 10:01:00,H,2,1"
    trades = read(f"Symbol,Time,ExecType,ExecID,ExecRefID\n{rows}")
    assert prints_of(trades) == [(), ("cancelled_print",)]


def test_a_json_escape_that_is_no_text_is_replaced():
    assert details(read(r'{"symbol": "A", "time": 1773669750, "account": "\ud800\u0000a"}'))[0].account == "?a"


def test_a_bad_json_line_loses_no_other():
    line = '{"symbol": "QQAA", "time": 1773669750}\n'
    trades = read(line + line[:20] + "\n" + line)
    assert (list(trades.lines), trades.unreadable[0][0]) == ([1, 3], 2)


@pytest.mark.parametrize(
    ("content", "why", "advice"),
    [
        ("Symbol,Zeit\n" + ROW, 'has "Symbol, Zeit".*a time column.*--columns time=NAME', {"columns": "time=Zeit"}),
        ("Symbol,Time\nQQAA,10:02:30", "--date YYYY-MM-DD", {"day": date(2026, 3, 16)}),
        ('[{"code": "QQAA", "time": 1773669750}]', "--columns symbol=NAME", {"columns": "symbol=code"}),
        ('<a><deal symbol="QQAA" time="1773669750"/></a>', 'unless "deal" holds', {"columns": "symbol=Symbol"}),
        ("Times are Central\nSymbol,Time\nQQAA,2026-03-16 09:02:30", "--timezone", {"zone": ZoneInfo("US/Central")}),
    ],
)
def test_the_advice_of_a_refusal_works(content, why, advice):
    with pytest.raises(InputError, match=why):
        read(content)
    assert list(read(content, **advice).times) == [AT]


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"PK\x03\x04 no workbook", "cannot be read as a workbook"),
        (b"PAR1 no table", "Parquet"),
        ('[\n{"symbol": "A", "time": ', "line 2, column 25: not valid JSON"),
        ('<a>\n<Trade symbol="A" time="1"></a>', "line 2: not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares XML entities"),
        ("<FlexStatementResponse>\n<Status>Fail</Status></FlexStatementResponse>", "has no header"),
        ('{"message": "forbidden"}', "has no header"),
        ('// fills\n[{"symbol": "A", "time": 1}]', "above the JSON"),
        ("TRNT,Symbol,Time,HEADER\n", "columns have been moved"),
        ('Symbol,Time\nA,"1,773,669,750"', "formatted as an amount"),
        ("<html><body>Sign in", "a web page"),
    ],
)
def test_what_is_no_table_is_refused(content, why):
    with pytest.raises(InputError, match=why):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "Id,Symbol,Time,Note\n# Exported by the desk, at the close\n#2,QQAA,2026-03-16 10:02:30",
        "Symbol,Time,Status\nQQAA,2026-03-16 10:02:30,Cancelled (partially filled)",
        "Symbol,Time,Status,Filled\nQQAA,2026-03-16 10:02:30,Cancelled,50/100\nQQB,2026-03-16 10:02:30,Cancelled,0/100",
        "Symbol,Time,OrdStatus,CumQty\nQQAA,2026-03-16 10:02:30,Canceled,50\nQQB,2026-03-16 10:02:30,Canceled,0",
        "Symbol,Time,Filled Time\nQQAA,2026-03-16 09:45:00,2026-03-16 10:02:30",
        "Symbol,Date,Time,Time Executed\nQQAA,2026-03-16,09:45:00,10:02:30",
        "Symbol,Time,Zone\nQQAA,2026-03-16 14:02:30,UTC",
        "Symbol,Time,AM/PM,TZ\nQQAA,2026-03-16 02:02:30,PM,UTC",
        "Symbol,Time,Asset Class\nQQAA,2026-03-16 10:02:30,Cash",
        "Symbol,Time,Asset Class\nQQAA,2026-03-16 10:02:30,Fund",
    ],
)
def test_a_fill_is_neither_dropped_nor_given_another_time(text):
    trades = read(text)
    assert (list(trades.symbols), list(trades.times), trades.unreadable) == (["QQAA"], [AT], [])


@pytest.mark.parametrize("other, warned", [("11:00:00", True), ("13:00:00", False), ("1:00:00 PM", False)])
def test_times_that_seem_to_have_lost_their_pm_get_a_warning(other, warned):
    trades = read(f"Symbol,Time\nQQAA,2026-03-16 3:15:00\nQQAA,2026-03-16 {other}")
    assert any("PM" in warning for warning in trades.warnings) == warned
