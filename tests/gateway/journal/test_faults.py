import os
import random
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from gateway.journal import Journal, JournalError, JournalReader, back_up, intake
from tests.support import cli
from tests.support.journals import NOON, notice, notices, read, write, writer_process


@pytest.fixture
def crashed(tmp_path, monkeypatch):
    """Copies a running journal's directory: what SIGKILL would leave."""
    monkeypatch.setattr("gateway.journal.writer.PERIOD_SECONDS", 3600)
    return lambda journal: shutil.copytree(journal.state_dir, tmp_path / "crashed")


def skip_unless_runs(*command):
    if not shutil.which(command[0]) or subprocess.run([*command, "true"], capture_output=True).returncode:
        pytest.skip(f"{command[0]} does not work here")
    return command


def test_sigkill_loses_nothing_that_was_appended(tmp_path):
    script = """
        from gateway.journal import intake, writer
        intake.SEGMENT_BYTES, writer.PERIOD_SECONDS = 5000, 0.001
        journal = Journal.open(state_dir)
        for number in range(len(read(state_dir)), 10**5):
            journal.append([notice(number)])
            journal.remember("position", b"%d" % number)
            if number % 10 == 9:
                journal.retire([notice(number - 1), notice(number)])
            print(number)
            os.sched_yield()
    """
    chance = random.Random(1)
    for run in range(4):
        with writer_process(tmp_path, script) as process:
            for _ in range(chance.randrange(1, 1500)):
                last = process.stdout.readline()
            process.kill()
            last = int([last, *process.stdout][-1])
        kept = read(tmp_path)
        assert kept == notices(len(kept))
        with Journal.open(tmp_path) as journal:
            assert last <= int(journal.recall("position")) < len(kept)
            assert journal.epoch == 2 * run + 2
            assert len(list(journal.working_set())) % 2 == len(kept) % 2  # Retired in pairs, or not at all.
        assert read(tmp_path) == kept


def test_the_calling_thread_never_syncs_locks_or_sleeps(tmp_path):
    trace = tmp_path / "trace"
    strace = skip_unless_runs("strace", "-f", "-o", trace, "-e", "fsync,fdatasync,fcntl,clock_nanosleep,sync")
    script = """
        import select
        from gateway.journal import intake, writer
        intake.SEGMENT_BYTES, writer.PERIOD_SECONDS = 2000, 0.001
        journal = Journal.open(state_dir)
        os.fsync(os.dup2(os.open(state_dir, os.O_RDONLY), 777))  # Marks the place in the trace.
        while min(intake.segments(state_dir)) < 4:
            journal.append(notices(5)); journal.retire(notices(5)); journal.tick(NOON)
            select.select([], [], [], 0.001)
        print(os.getpid())
        os._exit(0)
    """
    with writer_process(tmp_path / "state", script, under=strace) as process:
        caller = process.stdout.read().strip()
    calls = re.findall(r"^(\d+) +(\w+)\(", trace.read_text().split("fsync(777")[1], re.MULTILINE)
    assert [call for thread, call in calls if thread == caller] == []
    assert "fsync" in [call for _, call in calls]


FILL = """
    from gateway.journal import writer
    writer.PERIOD_SECONDS = 3600
    journal = Journal.open(state_dir)
    journal.append(notices(10)); journal.remember("position", b"10"); journal.flush()
    fill()
    for start in range(10, 2000, 10):
        journal.append(notices(start, start + 10)); journal.remember("position", b"%d" % (start + 10))
    journal.tick(NOON); journal.flush()
    print(journal.ok, journal.problem, journal.backlog_bytes > 0, journal.recall("position"), sep="|")
    free()
    journal.tick(NOON); journal.flush()
    print(journal.ok, journal.backlog_bytes)
    journal.close()
    with Journal.open(state_dir) as journal:
        print(list(journal.working_set()) == notices(2000), journal.recall("position"))
"""
SMALL_DISK = """
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", state_dir], check=True)
    fill = lambda: subprocess.run(["cp", "/dev/zero", state_dir / "filler"], capture_output=True)
    free = (state_dir / "filler").unlink
"""
FILE_LIMIT = """
    from resource import RLIMIT_FSIZE, getrlimit, setrlimit
    usual = getrlimit(RLIMIT_FSIZE)
    fill = lambda: setrlimit(RLIMIT_FSIZE, (20_001, usual[1]))
    free = lambda: setrlimit(RLIMIT_FSIZE, usual)
"""


@pytest.mark.parametrize(
    ("set_up", "cause"), [(SMALL_DISK, "No space left"), (FILE_LIMIT, "File too large")], ids=["tmpfs", "rlimit"]
)
def test_a_full_disk_raises_the_alarm_and_loses_nothing(tmp_path, set_up, cause):
    under = skip_unless_runs("unshare", "--map-root-user", "--mount") if set_up is SMALL_DISK else ()
    with writer_process(tmp_path, set_up + FILL, under=under) as process:
        full, freed, restarted = process.stdout.read().splitlines()
    assert re.fullmatch(rf"False\|.*{cause}.*\|True\|b'2000'", full)
    assert (freed, restarted) == ("True 0", "True b'2000'")


def test_the_backlog_is_bounded_and_no_position_vouches_for_what_it_dropped(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr("gateway.journal.writer.MAX_BACKLOG_BYTES", 1000)
    with Journal.open(tmp_path) as journal:
        journal.remember("position", b"before")
        with monkeypatch.context() as patch:
            patch.setattr("os.write", refuse)
            for number in range(100):
                journal.append([notice(number)])
            assert journal.backlog_bytes < 1200
        journal.append([notice(100)])
        journal.remember("position", b"after")
        journal.flush()
        assert "notices were dropped" in journal.problem
    assert read(tmp_path) == [*notices(100 - journal.dropped), notice(100)]
    with Journal.open(tmp_path) as journal:
        assert journal.recall("position") == b"before"


def test_power_loss_at_any_byte_leaves_no_position_ahead_of_its_notices(tmp_path, crashed):
    with Journal.open(tmp_path / "live") as journal:
        for number in range(3):
            journal.append([notice(number)])
            journal.remember("position", b"%d" % number)
        state_dir = crashed(journal)
    path = intake.segments(state_dir)[1]
    data = path.read_bytes()
    for cut in range(len(data)):
        for left in (data[:cut], data[:cut] + b"\0" + data[cut + 1 :]):
            path.unlink()  # ext4 would sync a file that is written over.
            path.write_bytes(left)
            with intake.IntakeReader(state_dir) as reader:
                chunks = list(reader.chunks(intake.Position(1, 0)))
            times = [received_at - NOON for chunk in chunks for _, received_at, _ in chunk.rows]
            positions = sum(chunk.command is not None for chunk in chunks)
            assert times[:positions] == list(range(positions))
            assert len(times) >= (2 if len(left) == len(data) else left.count(b"}\n"))

    path.write_bytes(data.replace(b'"S1"', b"\0\0\0\0"))
    with Journal.open(state_dir) as journal:
        assert (list(journal.working_set()), journal.recall("position")) == ([notice(0), notice(2)], b"0")


@pytest.mark.parametrize("clean_stop", [False, True])
def test_a_missing_intake_is_reported_unless_a_clean_stop_removed_it(tmp_path, crashed, caplog, clean_stop):
    with Journal.open(tmp_path / "live") as journal:
        journal.append(notices(3))
        journal.flush()
        state_dir = crashed(journal)
    intake.segments(state_dir)[1].unlink()
    with Journal.open(tmp_path / "live" if clean_stop else state_dir) as journal:
        assert list(journal.working_set()) == notices(3)
    assert ("spoilt or missing" in caplog.text) != clean_stop


def test_a_lost_write_ahead_log_is_made_good_from_the_intake(tmp_path, crashed):
    write(tmp_path / "live", notices(3))
    with Journal.open(tmp_path / "live") as journal:
        journal.append(notices(3, 6))
        journal.flush()
        state_dir = crashed(journal)
    (state_dir / "journal.db-wal").write_bytes(b"junk" * 1000)
    with Journal.open(state_dir) as journal:
        assert (list(journal.working_set()), journal.epoch) == (notices(6), 3)


def sql(statement):
    def run(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.executescript(statement)

    return run


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


DAMAGE = {
    "vanished": lambda path: path.unlink(),
    "zero length": lambda path: os.truncate(path, 0),
    "one byte": lambda path: os.truncate(path, 1),
    "cut at a page": lambda path: os.truncate(path, path.stat().st_size - 4096),
    "cut in a page": lambda path: os.truncate(path, path.stat().st_size - 1000),
    "header": lambda path: overwrite(path, 0, b"\xa5" * 100),
    "zeroed page": lambda path: overwrite(path, path.read_bytes().index(b'"S77"') // 4096 * 4096, bytes(4096)),
    "one letter": lambda path: path.write_bytes(path.read_bytes().replace(b'"S77"', b'"S78"')),
    "not UTF-8": lambda path: path.write_bytes(path.read_bytes().replace(b'"S77"', b'"S7\xff"')),
    "deleted row": sql("DELETE FROM notices WHERE id = 5"),
    "dropped table": sql("DROP TABLE states"),
    "another program's": sql("PRAGMA application_id = 0"),
}


@pytest.mark.parametrize("checked_bytes", [10**9, 0], ids=["small", "large"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_journal_is_refused_every_time_with_the_mend(tmp_path, monkeypatch, damage, checked_bytes):
    write(tmp_path, notices(300))
    monkeypatch.setattr("gateway.journal.startup.FULL_CHECK_BYTES", checked_bytes)
    DAMAGE[damage](tmp_path / "journal.db")
    for _ in range(2):
        with pytest.raises(JournalError, match=r"is damaged.*copy a backup"), Journal.open(tmp_path) as journal:
            list(journal.working_set())


def test_starting_empty_takes_consent_which_counts_once(tmp_path):
    write(tmp_path, notices(3))
    (tmp_path / "journal.db").unlink()
    (tmp_path / "start-empty").touch()
    with Journal.open(tmp_path) as journal:
        assert (list(journal.working_set()), journal.epoch) == ([], 2)
    (tmp_path / "journal.db").unlink()
    with pytest.raises(JournalError, match="is gone"):
        Journal.open(tmp_path)


def test_a_newer_format_is_refused_untouched(tmp_path):
    write(tmp_path, notices(3))
    sql("PRAGMA user_version = 99")(tmp_path / "journal.db")
    before = (tmp_path / "journal.db").read_bytes()
    for opener in (Journal.open, JournalReader):
        with pytest.raises(JournalError, match=r"has format 99.*upgrade"):
            opener(tmp_path)
    assert (tmp_path / "journal.db").read_bytes() == before


@pytest.mark.parametrize("name", ["journal.db", "journal.db-intake-1"])
def test_a_file_deleted_under_the_daemon_raises_the_alarm(tmp_path, name):
    with Journal.open(tmp_path) as journal:
        (tmp_path / name).unlink()
        journal.append(notices(3))
        journal.flush()
        assert not journal.ok


class TestBackup:
    def test_is_whole_while_the_daemon_runs_and_restores_elsewhere_with_a_higher_epoch(self, tmp_path):
        (tmp_path / "new").mkdir()
        with Journal.open(tmp_path / "old") as journal:
            journal.append(notices(5))
            journal.flush()
            journal.append(notices(5, 9))
            journal.remember("position", b"9")
            done = cli("backup", tmp_path / "new/journal.db", "--state-dir", tmp_path / "old")
        assert done.returncode == 0
        assert "9 notices" in done.stderr
        assert os.listdir(tmp_path / "new") == ["journal.db"]
        with Journal.open(tmp_path / "old") as later, Journal.open(tmp_path / "new") as restored:
            assert (list(restored.working_set()), restored.recall("position")) == (notices(9), b"9")
            assert restored.epoch > later.epoch

    def test_copied_over_a_crashed_journal_is_not_ruined_by_its_log(self, tmp_path, crashed):
        with Journal.open(tmp_path / "live") as journal:
            journal.append(notices(3))
            back_up(journal.state_dir, tmp_path / "backup.db")
            journal.append(notices(3, 500))
            journal.remember("position", b"500")
            journal.flush()
            state_dir = crashed(journal)
        shutil.copy(tmp_path / "backup.db", state_dir / "journal.db")
        with pytest.raises(JournalError, match="wal is left"):
            Journal.open(state_dir)
        (state_dir / "journal.db-wal").unlink()
        with Journal.open(state_dir) as journal:
            assert (list(journal.working_set()), journal.recall("position")) == (notices(500), None)

    def test_of_a_damaged_journal_fails_and_leaves_no_file(self, tmp_path):
        write(tmp_path / "state", notices(100))
        DAMAGE["one letter"](tmp_path / "state/journal.db")
        with pytest.raises(JournalError, match="is damaged"):
            back_up(tmp_path / "state", tmp_path / "backup.db")
        assert os.listdir(tmp_path) == ["state"]

    def test_never_overwrites(self, tmp_path):
        write(tmp_path, notices(3))
        with pytest.raises(JournalError, match="already exists"):
            back_up(tmp_path, tmp_path / "journal.db")
        assert read(tmp_path) == notices(3)
