import random

import pytest

from feeds.market.bands import BandFilter
from feeds.market.times import DAY, HOUR, MINUTE
from feeds.notice import Kind
from gateway.audit import history
from gateway.engine import Engine
from gateway.journal import Journal, JournalReader, JournalSettings
from gateway.registry import Rulebook
from tests.support import cli
from tests.support.daemon import write_config
from tests.support.journals import NOON, notice, notices, write


@pytest.mark.parametrize("seed", range(2))
def test_retention_leaves_each_halt_whole_or_gone_and_every_recent_one(tmp_path, seed):
    chance, rulebook, truth, open_since = random.Random(seed), Rulebook(), set(), {}
    with Journal.open(tmp_path, JournalSettings(retention_days=5)) as journal:
        engine = Engine(rulebook, journal, journal.epoch, BandFilter())
        engine.start([], NOON)
        for day in range(40):
            now = NOON + day * DAY
            journal.tick(now)
            for symbol in "ABCDEF":
                now += MINUTE
                kind, restated = Kind.HALT if symbol in open_since else Kind.RESUME, True
                if chance.random() < (0.15 if symbol in "ABC" else 0.6):
                    kind, restated = Kind.RESUME if symbol in open_since else Kind.HALT, False
                    if kind is Kind.HALT:
                        open_since[symbol] = now
                    else:
                        truth.add((symbol, open_since.pop(symbol), now))
                listing = notice(now - NOON - 5 * HOUR, Kind.LISTING, symbol=symbol, restated=True)
                engine.submit([listing, notice(now - NOON, kind, symbol=symbol, restated=restated)], now)
            while engine.step(now):
                pass
            journal.flush()
            left = {(h.symbol, h.started_at, h.ended_at) for h in history(JournalReader(tmp_path), rulebook, now)}
            still_open = {(symbol, since, None) for symbol, since in open_since.items()}
            assert still_open | {halt for halt in truth if halt[2] > now - 5 * DAY} <= left <= still_open | truth
    assert truth - left


def test_the_daemon_refuses_a_damaged_journal_in_plain_words(tmp_path):
    write(tmp_path / "var", notices(3))
    (tmp_path / "var/journal.db").write_bytes(b"")
    done = cli("run", "--config", write_config(tmp_path), timeout=60)
    assert done.returncode == 2
    assert "is damaged: the file is empty. To recover" in done.stderr
    assert "Traceback" not in done.stderr
