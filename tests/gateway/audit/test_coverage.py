"""What the audits say where the record does not reach."""

import json
import time

import pytest
from typer.testing import CliRunner

from feeds.market.times import SECOND
from gateway.cli import app
from gateway.journal import Journal
from tests.support.daemon import notice, notice_line
from tests.support.pages import at, item, nyse, rss

OLD_OPEN = "2021-05-03,08:55:00,QQB,Old Quarry,Nasdaq,News Pending,,"
OVERNIGHT = "2026-03-16,19:50:00,QQAA,Alder,Nasdaq,News Pending,2026-03-17,09:00:00"


def pause(day, symbol="QQAA"):
    return f"{day},11:00:00,{symbol},Alder,Nasdaq,LULD Pause,{day},11:05:00"


def run(*arguments, input=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=input, catch_exceptions=False)


@pytest.fixture(params=["files", "journal"])
def record(request, tmp_path):
    """Gives the options with which an audit reads these contents."""

    def options(*contents):
        paths = [tmp_path / str(number) for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        if request.param == "files":
            return [f"--from={path}" for path in paths]
        run("import", *paths, "--state-dir", tmp_path / "var")
        return ["--state-dir", tmp_path / "var"]

    return options


def judged(options, *trades):
    results = {}
    for show in ("findings", "unjudged"):
        command = "check-trades", "-", "--format=json", f"--show={show}", *options
        for row in map(json.loads, run(*command, input="\n".join(("symbol,time", *trades))).stdout.splitlines()):
            results[row["line"]] = row.get("finding") or row["cause"]
    return [results.get(line, "clean") for line in range(2, len(trades) + 2)]


def test_a_halt_with_no_end_is_a_finding_for_five_trading_days_and_then_not_judged_until_the_next_word(record):
    options = record(nyse(OLD_OPEN, pause("2024-01-03"), pause("2026-03-16", "QQB"), OVERNIGHT))
    times = "2021-05-10 19:59:59", "2021-05-11 10:00:00", "2024-01-03 10:00:00", "2026-03-16 12:00:00"
    assert judged(options, *(f"QQB,{time}" for time in times)) == ["during_halt", *["end_unknown"] * 2, "clean"]
    assert "QQB is not covered" in run("explain", "QQB", "--at", times[2], *options).stdout


def test_a_current_csv_does_not_cover_the_day_before_and_a_history_does(record):
    trades = "QQAA,2026-03-16 10:00:00", "QQAA,2026-03-17 10:00:00"
    current = OLD_OPEN, OVERNIGHT, pause("2026-03-17")
    assert judged(record(nyse(*current)), *trades) == ["not_covered", "clean"]
    assert judged(record(nyse(*current, pause("2026-03-13"))), *trades) == ["clean", "clean"]


def test_a_current_rss_page_covers_its_own_day_until_it_was_built_and_shows_that_an_old_halt_holds(record):
    rows = (item(symbol=symbol, day="03/02/2026", time=f"1{n}:00:00", code="T12") for n, symbol in enumerate("AB"))
    options = record(rss(*rows, built=at("11:00:00", "2026-03-16")))
    assert judged(options, "A,2026-03-16 10:00:00", "B,2026-03-02 09:00:00") == ["during_halt", "not_covered"]
    assert "from 2026-03-16 00:00:00 to 2026-03-16 11:00:00" in run("history", "--until=2026-01-01", *options).stderr


def test_history_says_what_is_not_covered(record):
    options = record(nyse(pause("2026-03-16"), pause("2026-03-18"), pause("2026-03-19")))

    def said(*arguments):
        return run("history", *arguments, *options).stderr

    assert "not covered" in (outside := said("--since=2027-01-01")) and "No halts" not in outside
    assert "on 1 trading day (2026-03-17)" in said("QQAA", "--since=2026-03-16", "--until=2026-03-18")
    assert said("--since=2026-03-16 12:00", "--until=2026-03-16").startswith(
        "No halts.\nThe record has only halt pages"
    )


def test_began_selects_by_start(record):
    options = record(nyse(OVERNIGHT, pause("2026-03-17")))
    held, began = (run("history", "--since=2026-03-17", "--format=json", *flag, *options) for flag in ([], ["--began"]))
    assert (len(held.stdout.splitlines()), json.loads(began.stdout)["reason"]) == (2, "luld_pause")


def test_after_an_import_explain_says_of_the_present_what_the_gateway_publishes(tmp_path):
    (tmp_path / "old.csv").write_bytes(nyse(OLD_OPEN))
    run("import", tmp_path / "old.csv", "--state-dir", tmp_path)
    now = time.time_ns()
    with Journal.open(tmp_path) as journal:
        journal.append([notice("listing", "QQB", at=now - SECOND), notice("source_up", None, at=now - SECOND)])
        journal.tick(now + 3600 * SECOND)  # However slow the test, this is the present.
    shown = run("explain", "QQB", "--state-dir", tmp_path).stdout
    assert "imported rows are never published" in shown and "QQB (XNAS) is trading" in shown
    assert "is halted" in run("explain", "QQB", "--at=2021-05-04", "--state-dir", tmp_path).stdout


@pytest.mark.parametrize(
    ("via", "more", "outcome"),
    [("sip", [], "end_unknown"), ("sip", ["source_complete"], "clean"), ("page", [], "clean")],
)
def test_a_gateway_that_would_know_of_an_old_halt_settles_its_unknown_end(record, via, more, outcome):
    kinds = [("source_up", "04:00"), *((kind, "04:00") for kind in more), ("source_down", "20:00")]
    lines = (notice_line(kind, via=via, at=f"2026-03-16 {clock}") for kind, clock in kinds)
    options = record(nyse(OLD_OPEN), "".join(lines).encode())
    assert judged(options, "QQB,2026-03-16 10:00:00") == [outcome]
    assert ("not covered" in run("explain", "QQB", "--at=2026-03-16 10:00", *options).stdout) == (outcome != "clean")


def test_a_clean_trade_in_a_period_that_was_not_complete_is_said_to_be(tmp_path):
    lines = [
        {"kind": "source_up", "at": "04:00"},
        *({"kind": "listing", "at": "04:00", "symbol": symbol} for symbol in ("AAAA", "ZZZZ")),
        {"kind": "source_complete", "at": "10:00", "covers": [["XNAS", "A", "M"]]},
        {"kind": "source_complete", "at": "12:00", "on": False},
        {"kind": "source_down", "at": "20:00"},
    ]
    utp = {"source": "utp", "via": "sip", "market": "XNAS"}
    (tmp_path / "day").write_text("\n".join(json.dumps(utp | n | {"at": f"2026-03-02 {n['at']}"}) for n in lines))

    def incomplete(symbol, clock):
        options = "--from", tmp_path / "day", "--fail-on-unjudged"
        result = run("check-trades", "-", *options, input=f"symbol,time\n{symbol},2026-03-02 {clock}:00")
        assert result.exit_code == 0
        return "For 1 clean row, the record was not complete" in result.stderr

    assert [incomplete("AAAA", clock) for clock in ("09:59", "11:00", "12:00")] == [True, False, True]
    assert incomplete("ZZZZ", "11:00")
