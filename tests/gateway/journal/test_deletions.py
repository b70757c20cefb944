"""Rows deleted by anything but retention are reported, and a journal of format 1 goes on working."""

import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from feeds.market.times import DAY
from feeds.notice import Via
from gateway.cli import app
from gateway.journal import Journal, JournalReader, JournalSettings, back_up, import_notices
from tests.support.journals import NOON, notice, notices, read


def run(*arguments, input=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=input, catch_exceptions=False)


def execute(state_dir, script):
    with closing(sqlite3.connect(state_dir / "journal.db")) as db:
        db.executescript(script)


def to_format_1(state_dir):
    execute(state_dir, "ALTER TABLE journal DROP COLUMN kept; PRAGMA user_version = 1")


@pytest.mark.parametrize("rows", ["id <= 29", "id BETWEEN 11 AND 39", "id > 21"])
def test_a_backup_and_an_audit_report_them_even_after_more_was_written(tmp_path, rows):
    import_notices(tmp_path, notices(50))
    execute(tmp_path, f"DELETE FROM notices WHERE {rows}")
    with Journal.open(tmp_path) as journal:
        journal.append(notices(50, 90))
    backup = run("backup", tmp_path / "copy.db", "--state-dir", tmp_path)
    assert backup.exit_code == 1 and "29 missing" in backup.stderr and "verified" not in backup.stderr
    assert (tmp_path / "copy.db").exists()
    assert "29 missing" in run("history", "--state-dir", tmp_path).stderr
    check = run("check-trades", "-", "--fail-on-unjudged", "--state-dir", tmp_path, input="symbol,time\n")
    assert check.exit_code == 1


def test_retention_is_no_loss(tmp_path):
    with Journal.open(tmp_path, JournalSettings(retention_days=1)) as journal:
        journal.tick(NOON)
        journal.append(notices(9))
        journal.retire(notices(5))
        journal.tick(NOON + 3 * DAY)
        journal.flush()
        assert back_up(tmp_path, tmp_path / "copy.db") == (4, 0)


def test_format_1_cannot_tell_who_deleted_and_counts_from_its_upgrade(tmp_path):
    import_notices(tmp_path, notices(9))
    to_format_1(tmp_path)
    assert JournalReader(tmp_path).missing() == 0
    execute(tmp_path, "DELETE FROM notices WHERE id = 3")
    backup = run("backup", tmp_path / "copy.db", "--state-dir", tmp_path)
    assert backup.exit_code == 0 and "does not record whether by retention" in backup.stderr
    import_notices(tmp_path, notices(9, 12))
    execute(tmp_path, "DELETE FROM notices WHERE id = 4")
    assert JournalReader(tmp_path).missing() == 1


def test_a_row_that_format_1_imported_is_read_as_saved_and_not_imported_twice(tmp_path):
    row = notice(1, source="nyse-csv", via=Via.PAGE)
    polled = replace(row, symbol="S2", received_at=row.at + 1)
    import_notices(tmp_path, [row, polled])
    to_format_1(tmp_path)
    assert [each.shown_at for each in read(tmp_path)] == [row.at, None]
    assert import_notices(tmp_path, [replace(row, shown_at=row.at, company="Alder")]) == (0, 1)
