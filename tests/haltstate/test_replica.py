"""The real outbox feeding the client's logic, on a fake clock."""

import random

import pytest

from haltstate import Coverage, StaleError, VenueBlock, changes
from haltstate.answers import Answers
from haltstate.snapshot import agree
from tests.support.fake_gateway import T0, FakeView, Wire, a_halt, many_symbols


def follow(*views, **options):
    clock = [100.0]
    prefixes = ["halts", "halts/b"][: len(views)]
    client = Answers(prefixes, 3.0, lambda: clock[0], **options)
    wires = [Wire(view, client._receive, prefix, clock) for view, prefix in zip(views, prefixes, strict=True)]
    for wire in wires:
        wire.flush()
    return client, *wires


def why(client, symbol="AAPL", venue=None):
    verdict = client.verdict(symbol, venue)
    assert bool(verdict) == verdict.may_trade == client.can_trade(symbol, venue) == (verdict.why == "ok")
    return verdict.why


def drain(client, stream):
    client._close()
    return [(state.symbol, state.change) for state in stream]


def lose_states(topic):
    return "/state/" in topic


def test_verdicts():
    client, wire = follow(view := FakeView())
    view.halt("IBM")
    view.change("AAPL", venues={"IEXG": VenueBlock("operational_halt", T0)})
    wire.flush()
    assert [why(client), why(client, "AAPL", "XASE"), why(client, "AAPL", "IEXG")] == ["ok", "ok", "operational_halt"]
    assert [why(client, "IBM"), why(client, "NOPE")] == ["regulatory_halt", "unknown"]
    assert client.verdict("IBM", "BATS").orders.new == "queued"
    assert client.halted() == [view.states["IBM"]]


@pytest.mark.parametrize("venue", ["iexg", "NYSE", "NASDAQ", ""])
def test_a_misspelt_venue_is_refused(venue):
    client, _ = follow(FakeView())
    with pytest.raises(ValueError, match="use its MIC"):
        client.can_trade("AAPL", venue)


@pytest.mark.parametrize(
    ("halted", "stopped", "still_open"),
    [
        ("XNAS", ["XNGS", "XNMS", "XNCM", "NDAQ"], ["XBOS", "CBOE", "UBSA"]),
        ("EDGX", ["CBOE", "XCBO", "EDDP"], ["BATS", "XNGS"]),
        ("UBSA", ["UBSA"], ["XNAS"]),
        ("BZXD", ["BZXD"], ["BATS"]),
    ],
)
def test_a_segment_or_an_operator_is_stopped_with_its_exchange(halted, stopped, still_open):
    client, wire = follow(view := FakeView())
    view.change("AAPL", venues={halted: VenueBlock("operational_halt", T0)})
    view.halt("IBM")
    wire.flush()
    assert {why(client, "AAPL", venue) for venue in stopped} == {"operational_halt"}
    assert {why(client, "AAPL", venue) for venue in still_open} == {"ok"}
    assert [client.verdict("IBM", venue).orders.new for venue in ("BZXD", "CBOE")] == ["queued", None]


def lose(view, market, *ranges):
    view.incomplete[market] = Coverage("official", False, ranges)


@pytest.mark.parametrize(("strict", "in_doubt"), [(False, "ok"), (True, "incomplete")])
def test_a_loss_stops_a_strict_client_at_once_and_in_that_range_alone(strict, in_doubt):
    (view := FakeView(["BIIB", "MSFT"])).listings |= {"BX": None, "ZZ": None}
    client, wire = follow(view, require_complete=strict)
    view.halt("BIIB")
    lose(view, "XNAS", ("A", "CE"))
    wire.outbox.send_heartbeat()
    wire.flush()
    assert [why(client, symbol) for symbol in ("AAPL", "BX", "BIIB")] == [in_doubt, in_doubt, "regulatory_halt"]
    assert {why(client, symbol) for symbol in ("MSFT", "BRK.B", "ZZ")} == {"ok"}
    assert {symbol for symbol in view.listings if not client.verdict(symbol).complete} == {"AAPL", "BX", "BIIB"}
    lose(view, "XNYS")  # As a gateway that names no ranges.
    wire.run(1.1)
    assert [why(client, symbol) for symbol in ("IBM", "ZZ", "MSFT")] == [in_doubt, in_doubt, "ok"]


@pytest.mark.parametrize("strict", [False, True])
def test_one_complete_gateway_is_enough(strict):
    lose(lossy := FakeView(), "XNAS")
    client, a, _ = follow(lossy, FakeView(), require_complete=strict)
    assert why(client) == "ok" and client.verdict("AAPL").complete
    a.run(3.5)
    assert why(client) == ("incomplete" if strict else "ok") and not client.verdict("AAPL").complete


def test_two_runs_that_take_turns_are_stale_until_one_has_gone():
    client, knows = follow(FakeView())
    knows.view.halt("AAPL")
    knows.flush()
    unaware = Wire(FakeView(), client._receive, clock=knows.clock)
    unaware.run(1.5)  # So far this is a restart.
    for wire in [knows, unaware] * 5:
        wire.outbox.connected(wire.send)
        for _ in range(20):
            wire.run(0.1)
            assert why(client) == "stale"
    knows.outbox.connected(knows.send)
    knows.run(12)
    assert [why(client), why(client, "IBM")] == ["regulatory_halt", "ok"]


def test_a_first_heartbeat_that_came_late_is_not_the_measure_of_on_time():
    held = []
    wire = Wire(view := FakeView(), lambda *message: held.append(message))
    client = Answers(["halts"], 3.0, lambda: wire.clock[0])
    client._caught_up(wire.clock[0])
    wire.run(4)
    view.halt("AAPL")
    wire.run(4)
    for message in held:
        client._receive(*message)
        assert why(client) != "ok"
    client._caught_up(wire.clock[0])
    wire.deliver = client._receive
    wire.run(1.1)
    assert why(client) == "regulatory_halt"


def test_a_snapshot_and_heartbeats_are_enough_to_go_live():
    wire = Wire(view := FakeView(symbols := many_symbols(2000)))
    for symbol in symbols:
        view.halt(symbol)
    client = Answers(["halts"], 3.0, lambda: wire.clock[0])
    wire.deliver = client._receive
    wire.run(2.1, drop=lose_states)
    assert [why(client), why(client, symbols[-1])] == ["ok", "regulatory_halt"]


def test_silence_is_judged_when_asked():
    client, wire = follow(FakeView())
    wire.clock[0] += 2.9
    assert why(client) == "ok"
    wire.clock[0] += 0.2
    assert why(client) == "stale"
    for question in (client.halted, client.market, lambda: client.state("AAPL")):
        with pytest.raises(StaleError):
            question()


def test_the_will_is_obeyed_at_once_and_a_late_one_costs_only_a_heartbeat():
    client, wire = follow(FakeView())
    client._receive("halts/v1/gateway", wire.outbox.offline(), False)
    assert why(client) == "stale"
    wire.run(1.1)
    assert why(client) == "ok"


@pytest.mark.parametrize("flags", [[True], [False], [True, False, False]], ids=["retained", "bridged", "both"])
def test_what_a_dead_gateway_left_behind_is_never_live(flags):
    wire = Wire(FakeView())
    wire.run(2)
    client = Answers(["halts"], 3.0, lambda: wire.clock[0])
    for retained in flags:
        for topic, payload in wire.retained.items():
            client._receive(topic, payload, retained)
            assert why(client) == "stale"


def test_heartbeats_that_sat_in_a_buffer_do_not_vouch():
    client, wire = follow(view := FakeView())
    buffered = []
    wire.deliver = lambda *message: buffered.append(message)
    wire.run(3)
    view.halt("AAPL")
    wire.run(3.5)
    for message in buffered:
        client._receive(*message)
        assert why(client) != "ok"
    assert why(client) == "regulatory_halt"


def test_a_long_backlog_that_no_snapshot_can_carry_makes_the_client_stale():
    for count, expected in [(700, {"ok"}), (3000, {"ok", "stale"})]:
        client, wire = follow(view := FakeView(symbols := many_symbols(count)))
        view.settled = False
        for symbol in symbols:
            view.halt(symbol)
        answers = []
        for _ in range(80):
            wire.run(0.1, limit=50)
            answers.append(why(client))
        assert set(answers) == expected and answers[-1] == "ok"
        assert "stale" not in expected or set(answers[33:55]) == {"stale"}


@pytest.mark.parametrize("told_by", ["the next change", "the heartbeat"])
def test_a_missed_change_is_stale_until_the_snapshot_mends_it(told_by):
    client, wire = follow(view := FakeView())
    stream = client.changes()
    view.halt("AAPL")
    wire.flush(drop=lose_states)
    if told_by == "the next change":
        view.halt("IBM")
        wire.flush()
    else:
        wire.run(1.1, drop=lambda topic: topic.endswith("snapshot"))
    assert why(client) == "stale"
    wire.run(10)
    assert why(client) == "regulatory_halt"
    assert stream.missed == 1 and drain(client, stream)[-1] == ("AAPL", "halted")


@pytest.mark.parametrize("payload", [b"{", b"\xff", b"[]", b'{"symbol": "\xff"}'])
def test_an_unreadable_message_is_stale_until_the_next_heartbeat(payload):
    client, wire = follow(FakeView())
    client._receive("halts/v1/state/AAPL", payload, False)
    assert why(client) == "stale"
    wire.run(1.1)
    assert why(client) == "ok"


def test_one_market_message_stops_all_in_its_scope():
    client, wire = follow(view := FakeView())
    view.stop_many("IEXG", venues={"IEXG": VenueBlock("operational_halt", T0)})
    wire.flush()
    assert [why(client), why(client, "AAPL", "IEXG")] == ["ok", "operational_halt"]
    view.stop_many((halt := a_halt("*", "sip_halt")).id, listing_halts={"XNYS": halt})
    wire.flush()
    assert [why(client), why(client, "IBM")] == ["ok", "regulatory_halt"]
    view.stop_many((halt := a_halt("*", "market_wide_1", T0 + 1)).id, breaker=halt)
    wire.flush()
    assert why(client) == "regulatory_halt" and client.state("AAPL").halt.reason == "market_wide_1"
    assert client.market().breaker == halt


def test_a_reopened_symbol_trades_while_the_breaker_still_holds_others():
    client, wire = follow(view := FakeView())
    view.stop_many((halt := a_halt("*", "market_wide_1")).id, breaker=halt)
    for symbol in view.listings:
        view.halt(symbol, "market_wide_1")
    view.resume("AAPL")
    wire.flush()
    view.settled = True
    late_joiner, _ = follow(view)
    for each in (client, late_joiner):
        assert [why(each), why(each, "IBM")] == ["ok", "regulatory_halt"]


def test_an_uncovered_listing_market_is_stale():
    client, wire = follow(view := FakeView())
    view.listings["WHO"] = None
    view.listings_version += 1
    wire.run(1.1)
    assert why(client, "WHO") == "ok"
    view.coverage["XNYS"] = "none"
    wire.run(1.1)
    assert [why(client), why(client, "IBM"), why(client, "WHO")] == ["ok", "stale", "stale"]
    view.listings["AAPL"] = "XNYS"
    view.listings_version += 1
    wire.run(0.6)
    assert why(client) == "stale"


@pytest.mark.parametrize(("before", "after"), [(1, 2), (7, 1), (1, 1)])
def test_a_new_run_replaces_the_old_whatever_its_epoch(before, after):
    client, wire = follow(old := FakeView(epoch=before))
    for _ in range(5):
        old.halt("IBM")
    wire.flush()
    stream = client.changes()
    (new := FakeView(epoch=after)).halt("AAPL")
    wire = Wire(new, client._receive, clock=wire.clock)
    wire.flush(limit=1)
    assert why(client) == "stale"
    wire.flush()
    assert [why(client), why(client, "IBM")] == ["regulatory_halt", "ok"]
    assert drain(client, stream) == [("AAPL", "halted"), ("IBM", "resumed")]


def test_a_retained_state_adds_detail_but_never_overrules_the_snapshot():
    wire = Wire(view := FakeView())
    view.halt("AAPL")
    view.halt("IBM")
    view.resume("IBM")
    wire.flush()
    old = dict(wire.retained)
    view.resume("AAPL")
    view.halt("IBM")
    view.halt("BRK.B")
    view.resume("BRK.B")
    wire.flush()
    client = Answers(["halts"], 3.0, lambda: wire.clock[0])
    wire.deliver = client._receive
    wire.run(2.5)
    assert client.state("BRK.B").last_halt is None
    for topic, payload in {**wire.retained, **old}.items():
        if "/state/" in topic:
            client._receive(topic, payload, True)
    assert [why(client), why(client, "IBM")] == ["ok", "regulatory_halt"]
    assert client.state("BRK.B").last_halt == a_halt("BRK.B")


def test_two_gateways_must_both_let_go():
    client, a, b = follow(FakeView(), FakeView())
    stream = client.changes()
    answers = []
    for wire, change in [(b, b.view.halt), (a, a.view.halt), (a, a.view.resume), (b, b.view.resume), (b, b.view.halt)]:
        change("AAPL")
        wire.flush()
        answers.append(why(client))
    assert answers == ["regulatory_halt"] * 3 + ["ok", "regulatory_halt"]
    a.run(3.5)
    assert why(client) == "ok"
    assert [change for _, change in drain(client, stream)] == ["halted", "resumed", "halted", "resumed"]


@pytest.mark.parametrize("venue", [None, "IEXG"])
def test_a_gateways_halt_outlasts_it_while_the_other_may_have_missed_it_unnoticed(venue):
    client, a, b = follow(FakeView(), FakeView(["NEW"]))
    stream = client.changes()
    a.view.change("AAPL", venues={venue: VenueBlock("operational_halt", T0)}) if venue else a.view.halt("AAPL")
    a.flush()
    client._receive("halts/v1/gateway", a.outbox.offline(), False)
    assert [why(client, symbol, venue) for symbol in ("AAPL", "IBM", "NEW")] == ["stale", "ok", "ok"]
    assert agree(client.state("AAPL"), a.view.state("AAPL")) and client.state("NEW").tradable
    for _ in range(50):  # The other's broker node has died, and the client can tell only by the silence.
        b.clock[0] += 0.1
        assert why(client, venue=venue) == "stale"
    assert [symbol for symbol, _ in drain(client, stream)].count("AAPL") == 1


def test_a_gateway_that_has_gone_stops_objecting_and_its_late_will_does_not_bring_that_back():
    client, a, b = follow(FakeView(), FakeView())
    a.view.halt("AAPL")
    a.flush()
    b.run(3.1)
    client._receive("halts/v1/gateway", a.outbox.offline(), False)
    assert why(client) == "ok"


def test_after_a_reconnection_the_first_gateway_to_be_live_does_not_overrule_the_other():
    client, a, b = follow(FakeView(), FakeView())
    client._disconnected()
    b.view.halt("AAPL")
    b.run(5, drop=lambda topic: True)
    for topic in ("halts/b/v1/gateway", "halts/b/v1/snapshot"):
        client._receive(topic, b.retained[topic], True)
    a.run(1.5)
    assert [why(client, symbol) for symbol in ("AAPL", "IBM")] == ["stale", "ok"]


def test_a_short_halt_reaches_the_stream_while_neither_gateway_is_live_yet():
    client, a, _ = follow(FakeView(), FakeView())
    stream = client.changes()
    client._disconnected()
    a.view.halt("AAPL")
    a.view.resume("AAPL")
    a.run(2.5)
    assert drain(client, stream) == [("AAPL", "halted"), ("AAPL", "resumed")]


def test_a_gateway_without_coverage_cannot_vouch_but_can_object():
    (blind := FakeView()).coverage["XNAS"] = "none"
    client, _, b = follow(FakeView(), blind)
    assert why(client) == "ok"
    blind.halt("AAPL")
    b.flush()
    assert why(client) == "stale"


def test_a_slow_reader_gets_every_latest_state_and_is_told_what_it_missed(monkeypatch):
    monkeypatch.setattr(changes, "LIMIT", 10)
    client, wire = follow(view := FakeView())
    stream = client.changes()
    view.halt("IBM")
    for change in [view.halt, view.resume] * 50:
        change("AAPL")
    wire.flush()
    got = drain(client, stream)
    assert len(got) <= 10 and len(got) + stream.missed == 101
    assert dict(got) == {"IBM": "halted", "AAPL": "resumed"}


@pytest.mark.parametrize("seed", range(20))
def test_under_loss_repeats_and_restarts_a_client_is_right_or_stale(seed):
    chance = random.Random(seed)
    client, wire = follow(view := FakeView())
    stream, answered = client.changes(), 0
    for _ in range(150):
        match chance.choices(["change", "repeat", "reconnect", "restart", "wait"], [10, 2, 1, 0.5, 4])[0]:
            case "change":
                chance.choice([view.halt, view.resume])(chance.choice(list(view.listings)))
            case "repeat":
                client._receive(*chance.choice(wire.sent), chance.random() < 0.5)
            case "reconnect":
                client._disconnected()
                for topic, payload in chance.sample(list(wire.retained.items()), len(wire.retained)):
                    client._receive(topic, payload, True)
            case "restart":
                wire = Wire(view := FakeView(epoch=chance.randint(1, 2)), client._receive, clock=wire.clock)
        wire.flush(drop=lambda _: chance.random() < 0.2)
        wire.run(1.1, drop=lambda topic: not topic.endswith("gateway") and chance.random() < 0.2)
        for symbol in view.listings:
            answered += client.live
            assert why(client, symbol) in ("stale", "ok" if view.state(symbol).tradable else "regulatory_halt")
    wire.run(11)
    assert answered > 100 and client.live
    client._close()
    told = {state.symbol: state.tradable for state in stream}
    assert all(told.get(symbol, True) == view.state(symbol).tradable for symbol in view.listings)
