import pytest

from feeds.market.ranges import SymbolRange
from haltstate import Coverage, Verdict, decode, encode


@pytest.mark.parametrize(
    ("symbol", "complete"),
    [("CDZZ", True), ("CE", False), ("CE.A", False), ("FDZZZ", False), ("FE", True), ("ZZZ", True), ("1X", False)],
)
def test_an_incomplete_range_holds_from_its_first_symbol_up_to_its_stop(symbol, complete):
    sent = encode(Coverage("official", False, (SymbolRange.parse("CE-FD"),)))
    assert sent == b'{"level":"official","complete":false,"incomplete":[["CE","FE"]]}'
    assert decode(sent, Coverage).is_complete(symbol) is complete


def test_a_gateway_that_names_no_ranges_speaks_for_the_whole_market():
    assert not decode('{"level":"official","complete":false}', Coverage).is_complete("AAPL")
    assert decode('{"level":"official","complete":true}', Coverage).is_complete("AAPL")


def test_a_verdict_equals_one_built_by_a_program_that_knows_nothing_of_complete():
    given, built = Verdict(None, True, "ok", complete=True), Verdict(None, True, "ok")
    assert (given == built, given != built, given in {built}) == (True, False, True)
    assert given not in (Verdict("XNYS", True, "ok"), Verdict(None, False, "stale"), True)
