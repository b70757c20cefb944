"""The options and exit statuses of `history`, `explain` and `check-trades`."""

import csv
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from feeds.errors import InputError
from gateway.cli import app
from tests.support import cli
from tests.support.console import ROOT

DAY = ROOT / "examples/day.jsonl"
CLEAN, HALTED, OUTSIDE = "ZVZZT,2026-03-02 09:00:00", "ZVZZT,2026-03-02 10:15:00", "ZVZZT,2026-03-09 10:15:00"


def run(*arguments, input=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=input, catch_exceptions=False)


def check(rows, *options, header="symbol,time"):
    return run("check-trades", "-", "--from", DAY, *options, input="\n".join((header, *rows)))


@pytest.mark.parametrize(
    ("rows", "options", "status"),
    [
        ([HALTED, OUTSIDE], [], 0),
        ([HALTED], ["--fail-on-findings"], 1),
        ([CLEAN, OUTSIDE], ["--fail-on-findings"], 0),
        ([OUTSIDE], ["--fail-on-unjudged"], 1),
        ([CLEAN, HALTED], ["--fail-on-unjudged"], 0),
    ],
)
def test_exit_status(rows, options, status):
    assert check(rows, *options).exit_code == status


def test_a_piped_file_is_read_twice_to_settle_its_dates():
    trades = "symbol;time\nZVZZT;02/03/2026 10:15:00\nZVZZT;13/03/2026 10:15:00\n"
    result = cli("check-trades", "-", "--from", DAY, "--format", "json", input=trades)
    assert [json.loads(line)["line"] for line in result.stdout.splitlines()] == [2]
    assert "the dates fit only the order dmy" in result.stderr


def test_options_say_how_to_read_the_file():
    options = "--columns", "symbol=Papier,time=2", "--date-order", "dmy", "--timezone", "Europe/Berlin"
    result = check(["ZVZZT;02.03.2026 16:15"], *options, "--format", "json", header="Papier;Zeit")
    assert json.loads(result.stdout)["time"] == "2026-03-02T15:15:00.000000000Z"


def test_every_row_is_accounted_for_and_those_not_judged_can_all_be_listed():
    rows = [CLEAN, HALTED, "ZVZZT,soon", *[OUTSIDE] * 6]
    summary = check(rows).stderr
    assert "9 rows: 1 finding (1 during_halt), 1 clean, 7 not judged." in summary and "--show unjudged" in summary
    listed = csv.DictReader(check(rows, "--show", "unjudged", "--format", "csv").stdout.splitlines())
    assert [(int(row["line"]), row["cause"]) for row in listed] == [
        (4, "unreadable"),
        *((line, "not_covered") for line in range(5, 11)),
    ]


@pytest.mark.parametrize("formula", ["=1+1", "+A1", "-A1", "@SUM(A1)"])
def test_a_formula_in_the_trades_is_text_in_the_findings(formula):
    result = check([f"{HALTED},{formula}"], "--format", "csv", header="symbol,time,venue")
    [row] = csv.DictReader(result.stdout.splitlines())
    assert row["venue"] == f"'{formula}"


@pytest.mark.parametrize("format", ["table", "json", "csv"])
@pytest.mark.parametrize("command", [["history"], ["explain", "zvzzt", "--at", "2026-03-02 10:21"]])
def test_the_journal_gives_the_same_answers_as_its_input(tmp_path, command, format):
    run("import", DAY, "--state-dir", tmp_path)
    from_file, from_journal = (
        run(*command, *source, "--format", format).stdout for source in (("--from", DAY), ("--state-dir", tmp_path))
    )
    assert from_file == from_journal and "ZVZZT" in from_file


def test_history_takes_a_date_as_its_whole_day_and_warns_of_a_symbol_never_named():
    assert "ZWZZT" in run("history", "--from", DAY, "--until", "2026-03-02").stdout
    assert run("history", "--from", DAY, "--until", "2026-03-01").stdout == ""
    assert "no source has named ZVZT" in run("history", "ZVZT", "--from", DAY).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["history", "--from", DAY, "--since", "2026-03-03", "--until", "2026-03-02"], "later than --until"),
        (["history", "--from", DAY, "--state-dir", "var"], "in place of the journal"),
        (["explain", "ZVZZT", "--from", DAY, "--at", "noon"], '--at: "noon" is not a time'),
        (["check-trades", "missing.csv", "--from", DAY], "cannot read missing.csv"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_a_finding_has_the_trade_s_own_columns_and_other_rows_are_counted_apart():
    rows = [f"{HALTED},O1,X1,200,10.5,Busted", f"{HALTED},O2,X1,0,,Rejected"]
    result = check(rows, "--format", "json", header="symbol,time,Order ID,Account,Qty,Price,Status")
    finding = json.loads(result.stdout)
    own = {"order_id": "O1", "trade_id": None, "account": "X1", "side": None, "quantity": "200", "price": "10.5"}
    assert (finding["trade"], finding["marks"]) == (own, ["cancelled_print"])
    assert "0 clean, 0 not judged, 1 counted apart." in result.stderr and 'Status is "Rejected"' in result.stderr


def test_advice_about_a_list_names_the_option_that_this_command_has(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in ("symbol", "halt_time", "resume_time"), ("ZVZZT", "02/03/2026 10:00", "02/03/2026 10:30"):
        workbook.active.append(row)
    workbook.save(halts := tmp_path / "halts.xlsx")
    command, trades = ("check-trades", "-", "--from", halts), f"symbol,time\n{HALTED}"
    with pytest.raises(InputError, match="add --list-date-order"):
        run(*command, input=trades)
    assert "1 finding" in run(*command, "--list-date-order", "dmy", input=trades).stderr
    assert "2026-03-02 10:00:00" in run("history", "--from", halts, "--date-order", "dmy").stdout


@pytest.mark.parametrize("kind", ["xls", "parquet"])
def test_trades_in_an_old_workbook_against_a_binary_list(kind, tmp_path):
    samples = Path(__file__).with_name("samples")
    halts = samples / "halts.xls"
    if kind == "parquet":
        arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        start, end = (datetime(2026, 3, 2, 15, minute, tzinfo=UTC) for minute in (0, 30))
        table = arrow.table({"symbol": ["ZVZZT"], "halt_time": [start], "resume_time": [end]})
        parquet.write_table(table, halts := tmp_path / "halts.parquet")
    found = json.loads(run("check-trades", samples / "trades.xls", "--from", halts, "--format", "json").stdout)
    assert (found["line"], found["time"]) == (2, "2026-03-02T15:10:00.000000000Z")
    assert found["halt"]["ended_at"] == "2026-03-02T15:30:00.000000000Z"
