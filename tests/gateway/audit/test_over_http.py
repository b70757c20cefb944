"""What the process behind the HTTP routes says of a record that lacks something."""

import json
import sqlite3
from contextlib import closing

import pytest

from feeds.market.times import DAY
from gateway.journal import import_notices
from gateway.registry.rulebook import RuleSettings
from gateway.web.audit_process import Question, answer
from tests.support.daemon import at, notice


@pytest.fixture
def ask(tmp_path):
    import_notices(tmp_path, [notice("halt", "AAPL", at=at("09:40")), notice("resume", "AAPL", at=at("09:55"))])

    def answered(explain, since=None, until=None, symbol="AAPL"):
        return json.loads(answer(Question(tmp_path, RuleSettings(), explain, at("11:00"), symbol, since, until))[1])

    return answered


@pytest.mark.parametrize("explain", [False, True])
def test_deleted_rows_are_reported(ask, tmp_path, explain):
    assert ask(explain)["warning"] is None
    with closing(sqlite3.connect(tmp_path / "journal.db")) as db, db:
        db.execute("DELETE FROM notices WHERE kind = 'halt'")
    assert "1 missing" in ask(explain)["warning"]


@pytest.mark.parametrize("symbol", ["AAPL", None])
def test_an_empty_history_outside_the_record_is_in_doubt(ask, symbol):
    assert ask(False, at("09:41"), at("09:42"), symbol)["doubt"] is None
    earlier = ask(False, at("09:41") - 7 * DAY, at("09:42") - 7 * DAY, symbol)
    assert (earlier["halts"], earlier["doubt"]) == ([], "not_covered")
