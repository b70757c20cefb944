import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import fields, replace

from feeds.market.times import DAY
from feeds.notice import Kind, Notice, Via
from gateway.journal import Journal, JournalError, JournalReader, JournalSettings, import_notices, intake
from haltstate import Timestamp
from tests.support.journals import EVERY_FIELD, EVERY_FIELD_OF_FORMAT_1, NOON, notice, notices, read, write

HERE = Path(__file__).parent


def test_a_restart_restores_everything(tmp_path):
    with Journal.open(tmp_path) as journal:
        assert (journal.epoch, journal.last_alive_at, journal.recall("a key")) == (1, None, None)
        journal.append([EVERY_FIELD, *notices(3)])
        journal.remember("a key", b"old")
        journal.remember("a key", b"\xff\n")
        journal.remember("empty", b"")
        journal.tick(NOON)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["epoch", "journal.db"]
    with Journal.open(tmp_path) as journal:
        assert (journal.epoch, journal.last_alive_at) == (2, NOON)
        assert (journal.recall("a key"), journal.recall("empty")) == (b"\xff\n", b"")
        assert repr(list(journal.working_set())) == repr([EVERY_FIELD, *notices(3)])  # repr shows a Decimal's digits.


def test_the_sample_sets_every_field_so_that_a_new_one_cannot_go_unstored():
    assert [field.name for field in fields(Notice) if getattr(EVERY_FIELD, field.name) is field.default] == []


def test_odd_values_do_not_cost_a_halt(tmp_path):
    write(tmp_path, [notice(1, at=Timestamp(5), received_at=Timestamp(6), note="caf\udce9")])
    assert read(tmp_path) == [notice(1, at=5, received_at=6, note="caf\\udce9")]


def test_a_format_1_journal_opens_whole(tmp_path):
    """The two fixtures are what release 0.1.0 left after a crash. Never regenerate them."""
    with closing(sqlite3.connect(tmp_path / "journal.db")) as db:
        db.executescript((HERE / "format-1.sql").read_text(encoding="utf-8"))
    (tmp_path / "journal.db-intake-1").write_bytes((HERE / "format-1.intake").read_bytes())
    kinds = "halt quote resume resume_time delisted venue_halt venue_resume listing market_wide index band ssr"
    kinds += " value_outage day_start source_down source_up"
    vias = ["sip", "direct", "page", "vendor"]
    each_kind = [notice(n, Kind(kind), via=Via(vias[n % 4])) for n, kind in enumerate(kinds.split())]
    stored = [EVERY_FIELD_OF_FORMAT_1, *each_kind, notice(20, symbol=None), notice(21)]

    assert repr(read(tmp_path)) == repr(stored)
    with Journal.open(tmp_path) as journal:
        assert (journal.epoch, journal.last_alive_at) == (2, NOON + 1)
        assert (journal.recall("source/utp/a"), journal.recall("source/utp/b")) == (b"\0first", b"\xffsecond")
        assert list(journal.working_set()) == [stored[0], *stored[3:]]
        journal.retire(stored[:1])  # Matching is by stored bytes, so this release must still write the same ones.
        assert list(journal.working_set()) == stored[3:]
        journal.append([EVERY_FIELD])
    assert repr(read(tmp_path)) == repr([*stored, EVERY_FIELD])
    with closing(sqlite3.connect(tmp_path / "journal.db")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)  # An older release must refuse it.


def test_retired_notices_leave_the_working_set_and_stay_for_audit(tmp_path):
    again = replace(notice(1), received_at=NOON + 99)
    with Journal.open(tmp_path) as journal:
        journal.append([*notices(3), again, notice(1, reason="merger")])
        journal.retire([notice(1), notice(2), notice(77)])
        journal.append([notice(2)])
    with Journal.open(tmp_path) as journal:
        assert list(journal.working_set()) == [notice(0), notice(1, reason="merger"), notice(2)]
    assert len(read(tmp_path)) == 6


def test_start_up_does_no_more_work_for_a_larger_journal(tmp_path, monkeypatch):
    steps, connect = [], sqlite3.connect

    def counting(*args, **options):
        db = connect(*args, **options)
        db.set_progress_handler(lambda: steps.append(1), 1)
        return db

    def steps_to_start():
        steps.clear()
        with monkeypatch.context() as patch:
            patch.setattr("sqlite3.connect", counting)
            patch.setattr("gateway.journal.startup.FULL_CHECK_BYTES", 0)
            patch.setattr("gateway.journal.writer.PERIOD_SECONDS", 3600)
            with Journal.open(tmp_path) as journal:
                assert list(journal.working_set()) == notices(10)
        return len(steps)

    write(tmp_path, notices(10))
    small = steps_to_start()
    import_notices(tmp_path, notices(10, 3000))
    assert 0 < steps_to_start() <= small


def test_a_reader_sees_each_notice_once_wherever_it_lies(tmp_path):
    general = [notice(3, symbol="*"), notice(4, Kind.SOURCE_UP, symbol=None)]
    later = [notice(101, Kind.RESUME), notice(7, Kind.LISTING, source="directory"), notice(8, until=NOON + DAY)]
    with Journal.open(tmp_path) as journal:
        reader = JournalReader(tmp_path)
        journal.append([*notices(3), *general])
        journal.flush()
        journal.append(later)
        journal.tick(NOON)
        for _ in ("in the intake", "in the database"):
            assert list(reader.notices()) == [*notices(3), *general, *later]
            assert list(reader.notices(["S1"])) == [notice(1), *general, later[0]]
            assert reader.symbols() == ["S0", "S1", "S2", "S7", "S8"]
            assert reader.symbols([Kind.RESUME, Kind.LISTING]) == ["S1", "S7"]
            assert reader.spans() == [("utp", Via.SIP, NOON, NOON + DAY)]
            assert reader.alive_at() == NOON
            journal.flush()


def test_reading_where_there_is_no_journal_makes_none(tmp_path):
    with pytest.raises(JournalError, match="there is no journal"):
        JournalReader(tmp_path / "typo")
    assert list(tmp_path.iterdir()) == []


def test_the_intake_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "SEGMENT_BYTES", 1000)
    with Journal.open(tmp_path) as journal:
        for start in range(0, 200, 10):
            journal.append(notices(start, start + 10))
            assert read(tmp_path) == notices(start + 10)
            journal.flush()
        assert len(intake.segments(tmp_path)) <= 2 < min(intake.segments(tmp_path))
        assert journal.ok


def test_import_is_idempotent_and_never_reaches_the_daemon(tmp_path):
    assert import_notices(tmp_path, [*notices(3), notice(0)]) == (3, 1)
    with Journal.open(tmp_path) as journal:
        journal.append([notice(9)])
        assert import_notices(tmp_path, [replace(n, received_at=1) for n in notices(5)]) == (2, 3)
        assert list(journal.working_set()) == [notice(9)]
    assert len(read(tmp_path)) == 6


def test_appending_goes_on_while_another_writer_holds_the_database(tmp_path):
    with Journal.open(tmp_path) as journal, closing(sqlite3.connect(tmp_path / "journal.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        journal.append(notices(3))
        journal.flush()
        assert journal.ok
        assert read(tmp_path) == notices(3)
        other.rollback()
        assert list(journal.working_set()) == notices(3)


def test_one_daemon_to_a_directory_and_its_children_do_not_keep_the_lock(tmp_path):
    with Journal.open(tmp_path):
        with pytest.raises(JournalError, match="another gateway is using"):
            Journal.open(tmp_path)
        child = subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=-1, close_fds=False)
    with child, Journal.open(tmp_path) as journal:
        assert journal.epoch == 2


class TestRetention:
    def test_is_off_by_default(self, tmp_path):
        with Journal.open(tmp_path) as journal:
            journal.tick(NOON)
            journal.append(notices(3))
            journal.retire(notices(3))
            journal.tick(NOON + 9000 * DAY)
            journal.flush()
        assert read(tmp_path) == notices(3)

    def test_counts_from_retirement_so_a_long_halt_goes_with_its_end(self, tmp_path):
        routine = [notice(n, Kind.SSR) for n in range(200)]
        still_open, long_halt = notice(2), [notice(1), notice(1, Kind.RESUME, at=NOON + 100 * DAY)]
        with Journal.open(tmp_path, JournalSettings(retention_days=30)) as journal:

            def left_on(day):
                journal.tick(NOON + day * DAY)
                journal.flush()
                return read(tmp_path)

            journal.tick(NOON)
            journal.append([*routine, still_open, *long_halt])
            journal.retire(routine)
            assert len(left_on(30)) == 203
            assert left_on(101) == [still_open, *long_halt]
            journal.retire(long_halt)
            assert left_on(131) == [still_open, *long_halt]
            assert left_on(132) == [still_open]

    def test_keeps_the_end_of_a_halt_imported_later(self, tmp_path, monkeypatch):
        end = notice(101, Kind.RESUME)
        with Journal.open(tmp_path, JournalSettings(retention_days=30)) as journal:
            journal.tick(NOON)
            journal.append([end, notice(2)])
            journal.retire([end, notice(2)])
            journal.flush()
            monkeypatch.setattr("time.time_ns", lambda: NOON + 20 * DAY)
            import_notices(tmp_path, [notice(1, via=Via.PAGE)])
            journal.tick(NOON + 40 * DAY)
            journal.flush()
        assert read(tmp_path) == [end, notice(1, via=Via.PAGE)]

    def test_zero_days_is_refused(self):
        with pytest.raises(ValueError, match="leave it out"):
            JournalSettings(retention_days=0)
