"""The process that answers one question about the past: the daemon's pickle on stdin, JSON on stdout."""

import os
import pickle
import sys
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from feeds.errors import InputError
from gateway.audit import explain, history
from gateway.audit.doubts import Cause
from gateway.audit.history import history_coverage
from gateway.journal import JournalError, JournalReader, describe_missing
from gateway.registry.rulebook import Rulebook, RuleSettings
from gateway.web.types import History
from haltstate import encode

MAX_ROWS = 100_000

TOO_MANY = 3  # Exit statuses, with the message on stdout.
UNREADABLE = 4


class Question(Struct, frozen=True):
    state_dir: Path
    rules: RuleSettings
    explain: bool  # Otherwise the history.
    at: int
    symbol: str | None
    since: int | None
    until: int | None


def answer(question: Question) -> tuple[int, bytes]:
    result: object
    try:
        journal, rulebook = JournalReader(question.state_dir), Rulebook(question.rules)
        at, symbol, since, until = question.at, question.symbol, question.since, question.until
        warning = describe_missing(journal.missing())
        if question.explain and symbol:
            result = explanation = replace(explain(journal, rulebook, symbol, at, since), warning=warning)
            rows = len(explanation.steps)
        else:
            halts = history(journal, rulebook, at, symbol, since, until)
            # For all symbols this reads the whole journal. The board asks for all until now, again and again.
            is_bounded = symbol or until is not None
            covered = is_bounded and history_coverage(journal, rulebook, at, symbol, since, until, found=bool(halts))
            doubt = Cause.NOT_COVERED if covered and covered.days_lacking != [] else None
            result, rows = History(halts, doubt, warning), len(halts)
    except (JournalError, InputError) as error:
        return UNREADABLE, str(error).encode(errors="replace")
    if rows > MAX_ROWS:
        return TOO_MANY, f"the answer has {rows:,} rows and the limit is {MAX_ROWS:,}; give a later `since`".encode()
    return 0, encode(result)


if __name__ == "__main__":
    os.nice(10)  # The feeds come first.
    status, output = answer(pickle.load(sys.stdin.buffer))
    sys.stdout.buffer.write(output)
    sys.exit(status)
