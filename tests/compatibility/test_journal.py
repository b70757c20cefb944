"""A journal that a release's daemon left when it was killed opens whole."""

import json
import shutil

from tests.compatibility import journals
from tests.compatibility.commands import run_commands
from tests.compatibility.surface import running
from tests.support.console import ROOT


def test_every_record_is_there_before_a_start_after_it_and_in_a_backup(release, tmp_path):
    released = {}
    for question, row in map(json.loads, (release / "answers.jsonl").read_text().splitlines()):
        released.setdefault(question, []).append(row)
    audits = [question for question in released if question != "status"]

    def check_answers(questions, state_dir="var"):
        for question, rows in journals.answers(ROOT, tmp_path, questions, state_dir).items():
            assert journals.without_additions(rows, released[question]) == released[question], question

    journals.restore(release, tmp_path / "var")
    merged, unmerged = journals.stored_notices(tmp_path / "var/journal.db"), journals.intake_notices(tmp_path / "var")
    assert merged and unmerged and not any(notice in merged for notice in unmerged)
    check_answers(audits)

    with running(ROOT, tmp_path) as gateway:
        assert gateway.metric("epoch") > int((release / "journal" / "epoch").read_text())
        check_answers([*audits, "status"])
        [backup] = run_commands(ROOT, tmp_path, ["backup copy.db --state-dir var"]).values()
    assert backup.status == 0, backup.stderr
    written = merged + unmerged
    assert journals.stored_notices(tmp_path / "copy.db")[: len(written)] == written

    (tmp_path / "restored").mkdir()
    shutil.copy(tmp_path / "copy.db", tmp_path / "restored" / "journal.db")
    check_answers(audits, "restored")
