from datetime import UTC, datetime

import pytest

from haltstate import HaltClient, StaleError
from haltstate.testing import FakeHaltClient


def test_it_answers_all_that_the_real_client_does():
    assert {name for name in dir(HaltClient) if not name.startswith("_")} <= set(dir(FakeHaltClient))


@pytest.mark.parametrize("symbols", [None, ["AAPL", "IBM"], {"AAPL": "XNAS", "IBM": "XNYS"}])
def test_halts_resumes_and_a_circuit_breaker(symbols):
    with FakeHaltClient(symbols) as halts:
        changes = halts.changes()
        assert halts.can_trade("AAPL") and halts.verdict("brk/b").why == "unknown"
        halts.halt("AAPL", "luld_pause")
        assert [(state.symbol, state.status) for state in halts.halted()] == [("AAPL", "paused")]
        halts.circuit_breaker(2)
        assert not halts.can_trade("IBM") and halts.market().breaker.reason == "market_wide_2"
        halts.circuit_breaker(None)
        assert halts.can_trade("IBM") and not halts.can_trade("AAPL")
        halts.resume("AAPL")
        assert halts.state("AAPL").last_halt.reason == "luld_pause"
    told = [(state.symbol, state.change) for state in changes]
    assert told == [("AAPL", "halted"), ("IBM", "halted"), ("IBM", "resumed"), ("AAPL", "resumed")]
    assert not halts.can_trade("IBM")


def test_one_venues_halt():
    halts = FakeHaltClient()
    halts.halt("AAPL", venue="XNAS")
    assert [halts.can_trade("AAPL", venue) for venue in (None, "BATS", "XNGS")] == [True, True, False]
    halts.resume("AAPL", venue="XNAS")
    assert halts.can_trade("AAPL", "XNGS")


async def test_what_happens_while_it_is_stale_is_learnt_afterwards():
    async with FakeHaltClient() as halts:
        changes = halts.changes()
        halts.go_stale()
        halts.halt("AAPL")
        assert halts.verdict("IBM").why == "stale"
        with pytest.raises(StaleError):
            halts.halted()
        halts.go_live()
        assert halts.can_trade("IBM") and (await anext(changes)).symbol == "AAPL"


@pytest.mark.parametrize(("strict", "why"), [(False, "ok"), (True, "incomplete")])
def test_incomplete_knowledge(strict, why):
    halts = FakeHaltClient(require_complete=strict)
    halts.go_incomplete()
    assert (halts.verdict("AAPL").why, halts.verdict("AAPL").complete) == (why, False)
    halts.go_live()
    assert halts.verdict("AAPL").complete


def test_a_mistake_in_a_test_is_an_error():
    halts = FakeHaltClient(["AAPL"])
    for mistake in (
        lambda: halts.halt("APPL"),
        lambda: halts.halt("AAPL", "XNAS"),
        lambda: halts.halt("AAPL", venue="NYSE"),
        lambda: halts.circuit_breaker(4),
    ):
        with pytest.raises(ValueError):
            mistake()
    assert halts.can_trade("AAPL") and not halts.can_trade("APPL")


def test_a_state_as_a_plain_dict():
    (halts := FakeHaltClient()).halt("AAPL")
    halts.halt("AAPL", venue="IEXG")
    state = halts.state("AAPL")
    plain = state.to_dict()
    assert plain["halt"]["started_at"] == state.halt.started_at.to_datetime() <= datetime.now(UTC)
    assert type(plain["venues"]["IEXG"]["since"]) is datetime
    assert type(halts.verdict("AAPL").to_dict()["why"]) is str
