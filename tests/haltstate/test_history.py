"""`export` and `History`, together."""

from contextlib import chdir
from datetime import datetime

import pytest
from typer.testing import CliRunner

from feeds.errors import InputError
from feeds.market.times import MINUTE, NEW_YORK, parse_time
from gateway.cli import app
from haltstate import History
from tests.support import ROOT
from tests.support.console import blocks
from tests.support.pages import nyse

DAY = ROOT / "examples/day.jsonl"


def export(target, *options):
    result = CliRunner().invoke(app, ["export", str(target), *map(str, options)], catch_exceptions=False)
    assert result.exit_code == 0
    return History.load(target)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("history")


@pytest.fixture(scope="module")
def history(folder):
    return export(folder / "halts.json", "--from", DAY)


@pytest.mark.parametrize(
    ("symbol", "time", "halted"),
    [
        ("ZVZZT", "2026-03-02 03:00", None),
        ("ZVZZT", "2026-03-02 09:59:59.999999999", False),
        ("zvzzt", "2026-03-02 10:00", True),
        ("ZVZZT", "2026-03-02 10:29:59.999999999", True),
        ("ZVZZT", "2026-03-02 10:30", False),
        ("ZVZZT", "2026-03-03 10:15", None),
        ("ZWZZT", "2026-03-02 15:10", True),
        ("ZWZZT", "2026-03-09 15:10", None),  # Still open when the record ended.
        ("NTEST", "2026-03-02 11:15", False),  # Halted on one venue only.
        ("ZVZT", "2026-03-02 10:15", None),
    ],
)
def test_answers(history, symbol, time, halted):
    assert history.halted_at(symbol, parse_time(time)) is halted


def test_a_time_is_an_aware_datetime_or_nanoseconds(history):
    aware = datetime(2026, 3, 2, 10, 15, tzinfo=NEW_YORK)
    assert history.halted_at("ZVZZT", aware) is True
    for wrong in (aware.replace(tzinfo=None), int(aware.timestamp()), int(aware.timestamp()) * 10**6):
        with pytest.raises(ValueError, match=r"time zone|nanoseconds"):
            history.halted_at("ZVZZT", wrong)


def test_a_breaker_halts_a_symbol_that_no_source_has_named(tmp_path):
    breaker = '{"source":"utp","via":"sip","market":"XNAS","kind":"market_wide","level":1,"at":"2026-03-02 13:00"}'
    (tmp_path / "breaker").write_text(breaker)
    history, start = (
        export(tmp_path / "h", "--from", DAY, "--from", tmp_path / "breaker"),
        parse_time("2026-03-02 13:00"),
    )
    assert [history.halted_at(symbol, start + MINUTE) for symbol in ("ZVZZT", "NEVER")] == [True, True]
    assert [history.halted_at(symbol, start + 60 * MINUTE) for symbol in ("ZVZZT", "NEVER")] == [False, None]


def test_with_saved_lists_an_end_that_is_not_known_is_no_answer_and_a_directory_names_the_rest(tmp_path):
    rows = "2026-03-02,08:55:00,QQB,Birch,NYSE,News Pending,,", "2026-03-16,11:00:00,X,X,NYSE,M,2026-03-16,11:05:00"
    (tmp_path / "list").write_bytes(nyse(*rows))
    directory = ROOT / "tests/cases/files/directory.txt"
    history = export(tmp_path / "h", "--from", tmp_path / "list", "--directory", directory)
    asked = ("QQB", "2026-03-09 10:00"), ("QQB", "2026-03-16 10:00"), ("QQAA", "2026-03-16 10:00")
    assert [history.halted_at(symbol, parse_time(time)) for symbol, time in asked] == [True, None, False]


def test_an_export_replaces_only_an_export(tmp_path):
    export(tmp_path / "h", "--from", DAY)
    export(tmp_path / "h", "--from", DAY)
    (tmp_path / "trades.csv").write_text("symbol,time")
    with pytest.raises(InputError, match="exists and is not an export"):
        export(tmp_path / "trades.csv", "--from", DAY)


@pytest.mark.parametrize(
    ("content", "message"), [("", "not a whole"), ('{"format":1,"cov', "not a whole"), ('{"format":2}', "upgrade")]
)
def test_load_refuses_what_it_cannot_read(tmp_path, content, message):
    (tmp_path / "h").write_text(content)
    with pytest.raises(ValueError, match=message):
        History.load(tmp_path / "h")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_recipes_in_the_docs(history, folder, library):
    times = [parse_time(f"2026-03-02 {clock}") for clock in ("03:00", "10:29:59.999999999", "10:30")]
    columns = {"symbol": ["ZVZZT"] * 3, "time": list(map(int, times))}
    frames = pytest.importorskip(library, reason="run make to install the test dependencies")
    if library == "pandas":
        bars = frames.DataFrame(columns | {"time": frames.to_datetime(columns["time"], utc=True)})
    else:
        bars = frames.DataFrame(columns).cast({"time": frames.Datetime("ns", "UTC")})
    load, *recipes = blocks("guides/audit.md", "python")
    [recipe] = (text for text in recipes if library in text)
    with chdir(folder):
        exec(load + recipe, names := {"bars": bars})
    assert names["bars"]["halted"].to_list()[1:] == [True, False]
    assert len(names["tradable"]) == 1
