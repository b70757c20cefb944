import json

import pytest
from msgspec.structs import replace

from gateway.mqtt import outbox
from haltstate import MarketState, Snapshot, VenueBlock, decode
from haltstate.snapshot import agree, unpack
from tests.support.fake_gateway import T0, FakeView, Wire, a_halt, many_symbols


def sent(wire, kind):
    return [json.loads(payload) for topic, payload in wire.sent if topic.startswith(f"halts/v1/{kind}")]


def settled_wire(symbols=()):
    wire = Wire(FakeView(symbols))
    wire.flush()
    wire.sent.clear()
    return wire, wire.view


def test_a_lone_change_is_sent_before_the_listener_returns():
    wire, view = settled_wire()
    view.halt("BRK.B")
    assert [topic for topic, _ in wire.sent] == ["halts/v1/state/BRK.B"]


def test_a_snapshot_follows_a_change_within_a_second_but_only_once_settled():
    wire, view = settled_wire()
    view.halt("AAPL")
    view.settled = False
    wire.run(2)
    assert sent(wire, "snapshot") == []
    view.settled = True
    wire.run(0.1)
    view.halt("IBM")
    wire.run(0.7)
    view.listings["NEW"] = None
    view.listings_version += 1
    wire.run(0.7)
    assert [(each["seq"], each["listings"].get("")) for each in sent(wire, "snapshot")] == [
        (1, None),
        (2, None),
        (2, ["NEW"]),
    ]


def test_heartbeats_pass_a_backlog_and_never_claim_what_is_still_in_it():
    wire, view = settled_wire(symbols := many_symbols(2000))
    view.settled = False  # So no snapshot can carry it.
    for symbol in symbols:
        view.halt(symbol)
    assert len(wire.sent) == outbox.LEAST_WINDOW
    wire.run(5, limit=50)

    last, lags = 0, []
    for topic, payload in wire.sent:
        message = json.loads(payload)
        assert message["seq"] == last + ("/state/" in topic)
        last = message["seq"]
        lags += [message["lag"]] if topic.endswith("gateway") else []
    assert last == 2000
    assert [round(lag) for lag in lags[:4]] == [1, 2, 3, 0]


@pytest.mark.parametrize(("a_tick", "window"), [(10, 64), (60, 121), (1000, 256)])
def test_a_slow_broker_is_given_less_for_a_heartbeat_to_wait_behind(a_tick, window):
    wire, view = settled_wire(symbols := many_symbols(8000))
    for symbol in symbols:
        view.halt(symbol)
    wire.run(0.5, limit=a_tick)
    assert window - 2 <= wire.outbox.in_flight <= window


def slow_breaker(count):
    """On a broker that takes 300 messages a second."""
    wire, view = settled_wire(symbols := many_symbols(count))
    view.stop_many("mwcb", breaker=replace(a_halt("*", "market_wide_1"), id="mwcb"))
    for symbol in symbols:
        view.halt(symbol, "market_wide_1")
    view.settled = True
    return wire, view, symbols


def test_a_snapshot_carries_an_old_backlog_and_every_latest_state_follows():
    wire, view, symbols = slow_breaker(2000)
    wire.run(0.9, limit=30)
    assert not wire.outbox.caught_up and not sent(wire, "snapshot")
    wire.run(0.2, limit=30)
    assert wire.outbox.caught_up and wire.outbox.in_sync and wire.outbox.backlog > 1500
    assert [sent(wire, kind)[-1]["seq"] for kind in ("snapshot", "gateway")] == [view.seq] * 2
    assert sent(wire, "gateway")[-1]["lag"] == 0

    wire.run(0.5, limit=30)
    view.halt("AAPL")
    assert wire.sent[-1][0] == "halts/v1/state/AAPL" and wire.outbox.in_flight <= outbox.DEFERRED_WINDOW + 1
    for symbol in symbols[::2]:
        view.resume(symbol)
    wire.run(0.4, limit=30)
    assert wire.outbox.caught_up  # Sooner, now that the broker is known to be slow.

    wire.run(8, limit=30)
    assert wire.outbox.backlog == wire.outbox.overflows == 0
    last = {}
    for state in sent(wire, "state"):
        assert state["seq"] > last.get(state["symbol"], 0)
        last[state["symbol"]] = state["seq"]
    assert last == {symbol: state.seq for symbol, state in view.states.items()}


def test_a_market_message_in_a_carried_backlog_is_still_published():
    wire, view, _ = slow_breaker(1000)
    view.stop_many("IEXG", venues={"IEXG": VenueBlock("operational_halt", T0)})
    view.settled = True
    wire.run(1.5, limit=30)
    assert decode(wire.retained["halts/v1/market"], MarketState) == view.market


def test_a_carried_change_is_timed_once_when_the_broker_has_the_snapshot():
    wire, view, _ = slow_breaker(1000)
    wire.run(1.1, limit=30)
    assert len(wire.timed) < 400
    wire.run(0.4, limit=30)
    assert len(wire.timed) == view.seq
    wire.run(4, limit=30)
    assert len(wire.timed) == view.seq and not wire.outbox.backlog


def test_a_frozen_broker_is_sent_one_snapshot():
    wire, view, symbols = slow_breaker(1000)
    for symbol in symbols[:4]:
        view.resume(symbol)
        wire.run(1.1, limit=0)
    assert len(sent(wire, "snapshot")) == 1 and sent(wire, "gateway")[-1]["lag"] > 2


def test_past_the_limit_the_backlog_is_dropped_and_the_broker_still_ends_up_right(monkeypatch):
    monkeypatch.setattr(outbox, "BACKLOG_LIMIT", 100)
    wire, view = settled_wire(symbols := many_symbols(50))
    for change in [view.halt, view.resume] * 20 + [view.halt]:
        for symbol in symbols:
            change(symbol)
            assert wire.outbox.backlog <= 100 + len(symbols)
    assert wire.outbox.overflows > 0 and not wire.outbox.in_sync
    wire.run(1)
    assert wire.outbox.in_sync
    assert [json.loads(wire.retained[f"halts/v1/state/{symbol}"])["seq"] for symbol in symbols] == [
        view.states[symbol].seq for symbol in symbols
    ]
    assert json.loads(wire.retained["halts/v1/snapshot"])["seq"] == view.seq


def test_a_new_halt_does_not_wait_behind_a_republish():
    wire, view = settled_wire(symbols := many_symbols(1000))
    wire.outbox.disconnected()
    for symbol in symbols:
        view.halt(symbol)
    assert wire.outbox.backlog == 0
    wire.outbox.connected(wire.send)
    view.halt("AAPL")
    assert wire.sent[-1][0] == "halts/v1/state/AAPL" and len(wire.sent) <= outbox.DEFERRED_WINDOW + 1
    wire.flush()
    assert len(sent(wire, "state")) == 1001


def test_an_ordinary_days_snapshot_gives_every_halt_whole():
    wire, view = settled_wire(symbols := many_symbols(1500))
    for symbol in symbols[:1300]:
        view.change(symbol, ssr=True)
    for symbol in symbols[1300:]:
        view.halt(symbol)
    wire.run(1)
    states = unpack(decode(wire.retained["halts/v1/snapshot"], Snapshot))
    assert all(states[symbol] == view.states[symbol] for symbol in symbols[1300:])
    assert all(states[symbol].ssr and states[symbol].tradable for symbol in symbols[:1300])


def test_13000_separate_halts_fit_in_a_megabyte():
    view = FakeView(symbols := [f"{symbol}.WS" for symbol in many_symbols(13_000)])
    for number, symbol in enumerate(symbols):
        view.halt(symbol, ["news_pending", "luld_pause", "merger"][number % 3], T0 + number * 1_000_003)
        if number % 2:
            view.change(symbol, venues={"IEXG": VenueBlock("operational_halt", view.states[symbol].halt.started_at)})
    payload = dict(Wire(view).sent)["halts/v1/snapshot"]
    assert len(payload) < 1_000_000
    states = unpack(decode(payload, Snapshot))
    assert all(agree(states[symbol], view.states[symbol]) for symbol in symbols)
    assert states["AAPL"].tradable and states["AAPL"].listing_market == "XNAS"
