"""A release's journal, kept as text, and the answers that a gateway gives from it."""

import json
import shutil
import sqlite3
from contextlib import closing

from tests.compatibility.commands import run_commands

SYMBOLS = ["ZVZZT", "ZWZZT", "NTEST", "ZAZZT", "ZBZZT", "ZCZZT"]
AUDITS = ["history", *(f"explain {symbol} --at 2026-03-04" for symbol in SYMBOLS)]
# The form of an id and the wording of explanations may change, and the rest of these belong to one run.
NOT_PROMISED = {"id", "effect", "rule", "citation", "change", "epoch", "seq", "updated_at"}


def restore(release, state_dir):
    shutil.copytree(release / "journal", state_dir, ignore=shutil.ignore_patterns("*.sql"))
    with closing(sqlite3.connect(state_dir / "journal.db")) as db:
        db.executescript((release / "journal" / "journal.sql").read_text("utf-8"))


def stored_notices(database):
    with closing(sqlite3.connect(database)) as db:
        return [(at, json.loads(body)) for at, body in db.execute("SELECT received_at, body FROM notices ORDER BY id")]


def intake_notices(folder):
    texts = [line[9:] for path in folder.glob("journal.db-intake-*") for line in path.read_text("utf-8").splitlines()]
    return [(int(at), json.loads(body)) for at, body in (text.split(" ", 1) for text in texts if text[0].isdigit())]


def answers(tree, folder, questions, state_dir="var"):
    results = run_commands(tree, folder, [f"{each} --state-dir {state_dir} --format json" for each in questions])
    return {question: promised(result.rows()) for question, result in zip(questions, results.values(), strict=True)}


def promised(value):
    if isinstance(value, dict):
        return {key: promised(item) for key, item in value.items() if key not in NOT_PROMISED}
    return [promised(item) for item in value] if isinstance(value, list) else value


def without_additions(value, released):
    """`value` less the fields that the release did not have."""
    if isinstance(value, dict) and isinstance(released, dict):
        return {key: without_additions(item, released[key]) for key, item in value.items() if key in released}
    if isinstance(value, list) and isinstance(released, list) and len(value) == len(released):
        return list(map(without_additions, value, released))
    return value
