"""Make a release's fixtures: `python -m tests.compatibility.record VERSION TREE`, where TREE holds its source.

Run it once for each release, and never again for an old one. Then copy the last release's `config/every-key*.toml`
into the new folder, and add the keys that are new.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
import zipfile
from contextlib import chdir, closing
from pathlib import Path

from tests.compatibility import journals
from tests.compatibility.surface import HERE, grouped, observe, running, wait_until
from tests.support.daemon import notice_line

LATER_NOTICES = [
    notice_line("halt", "ZAZZT", at="2026-03-03 10:00", reason="merger", note='café, "quoted"'),
    notice_line("resume_time", "ZAZZT", at="2026-03-03 10:05", until="2026-03-03 10:30"),
    notice_line("resume", "ZAZZT", at="2026-03-03 10:30"),
    notice_line("market_wide", at="2026-03-03 11:00", level=1),
    *(notice_line("resume", symbol, at="2026-03-03 11:15") for symbol in ("ZVZZT", "ZAZZT")),
    notice_line("resume", "NTEST", market="XNYS", at="2026-03-03 11:15"),
    notice_line("halt", "ZBZZT", at="2026-03-03 12:00", via="operator", operator="ada", reason="news_pending"),
    notice_line("ssr", "ZBZZT", at="2026-03-03 12:01", on=True),
    notice_line("venue_halt", "NTEST", market="IEXG", at="2026-03-03 13:00"),
    notice_line("halt", "ZCZZT", at="2026-03-03 13:30", reason="merger"),
    notice_line("delisted", "ZCZZT", at="2026-03-03 14:00", listing_market="XNAS"),
]


def record_journal(tree, folder, target):
    """One run that stops cleanly, then one that is killed before its intake reaches the database."""
    with running(tree, folder) as gateway:
        gateway.write((HERE / "day.jsonl").read_text())
        wait_until(lambda: '"paused"' in gateway.get("/v1/state/ZWZZT")[1])
    with running(tree, folder) as gateway, closing(sqlite3.connect(folder / "var" / "journal.db")) as db:
        db.execute("BEGIN IMMEDIATE")  # The intake waits for the write lock, as it does during an import.
        gateway.write(*LATER_NOTICES)
        wait_until(lambda: '"delisted"' in gateway.get("/v1/state/ZCZZT")[1])
        gateway.kill()
        names = ("application_id", "user_version", "journal_mode")
        pragmas = [f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};" for name in names]
        (target / "journal.sql").write_text("\n".join([*pragmas, *db.iterdump(), ""]), "utf-8")
    for path in (folder / "var" / "epoch", *folder.glob("var/journal.db-intake-*")):
        shutil.copy(path, target)


def record(release, tree, scratch):
    for folder in (release / "journal", release / "config", scratch / "surface"):
        folder.mkdir(parents=True)
    for pattern in ("config/site.toml", "config/cluster/*.toml", "docker/gateway.toml"):
        for path in tree.glob(pattern):
            shutil.copy(path, release / "config")
    with zipfile.ZipFile(release / "haltstate.zip", "w") as archive:
        for path in sorted(tree.glob("haltstate/**/*.py")):
            archive.writestr(zipfile.ZipInfo(str(path.relative_to(tree))), path.read_bytes(), zipfile.ZIP_DEFLATED)

    lines = observe(tree, scratch / "surface")
    typed = {line.rpartition(": ")[0] for line in lines}  # A field's type implies the field.
    (release / "surface.txt").write_text(grouped(lines - typed))

    with chdir(scratch):  # The journal holds the path of the followed file, so keep that relative.
        record_journal(tree, Path("written"), release / "journal")
    journals.restore(release, scratch / "var")
    answers = journals.answers(tree, scratch, journals.AUDITS)
    with running(tree, scratch):
        answers |= journals.answers(tree, scratch, ["status"])
    rows = (json.dumps([question, row]) + "\n" for question, rows in answers.items() for row in rows)
    (release / "answers.jsonl").write_text("".join(rows))


if __name__ == "__main__":
    version, tree = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        record(HERE / "releases" / version, Path(tree).resolve(), Path(scratch))
