import random

import pytest

from gateway.mqtt import snapshot_builder
from gateway.mqtt.snapshot_builder import SnapshotBuilder
from haltstate import Snapshot, Timestamp, VenueBlock, decode, encode
from haltstate.snapshot import agree, gist, is_plain, unpack
from tests.support.fake_gateway import T0, FakeView, many_symbols


def building(symbols):
    builder = SnapshotBuilder(view := FakeView(symbols), "run")
    view.listen(lambda state, _: builder.update(state))
    return view, builder


@pytest.mark.parametrize("room", [0, 3000, 9000, 100_000])
def test_after_any_changes_the_snapshot_is_true_and_its_room_goes_to_halts_first(monkeypatch, room):
    monkeypatch.setattr(snapshot_builder, "WHOLE_STATES_BYTES", room)
    chance, (view, builder) = random.Random(room), building(symbols := many_symbols(40))
    for _ in range(200):
        for symbol in chance.choices(symbols, k=chance.randrange(8)):
            at = Timestamp(T0 + chance.randrange(4))
            match chance.randrange(5):
                case 0:
                    view.halt(symbol, chance.choice(["news_pending", "merger"]), at)
                case 1 | 2:
                    view.resume(symbol)
                case 3:
                    view.change(symbol, ssr=chance.random() < 0.3)
                case 4:
                    view.change(symbol, venues=chance.choice([{}, {"IEXG": VenueBlock("operational_halt", at)}]))
        snapshot = decode(builder.build(T0), Snapshot)

        states = unpack(snapshot)
        assert all(agree(states[symbol], view.state(symbol)) for symbol in view.listings)
        assert all(state == view.states[state.symbol] for state in snapshot.states)
        abridged = []
        for group in snapshot.groups:
            members = [view.states[symbol] for cohort in group.cohorts for symbol in cohort.symbols]
            assert len(set(map(gist, members))) == 1 and all(cohort.symbols for cohort in group.cohorts)
            assert all(block.since == min(s.venues[mic].since for s in members) for mic, block in group.venues.items())
            abridged += members
        notable = [symbol for symbol, state in view.states.items() if not is_plain(state)]
        assert sorted(state.symbol for state in snapshot.states + abridged) == sorted(notable)

        left = room - sum(len(encode(state)) for state in snapshot.states)
        assert left >= 0 and (not abridged or left < max(len(encode(state)) for state in abridged))
        assert not any(state.halt for state in abridged) or all(state.halt for state in snapshot.states)


def test_only_what_has_changed_is_encoded_again(monkeypatch):
    view, builder = building(symbols := many_symbols(2000))
    for number, symbol in enumerate(symbols):
        view.halt(symbol, at=T0 + number)
    builder.build(T0)
    encoded = []
    monkeypatch.setattr(snapshot_builder, "encode", lambda value: encoded.append(value) or encode(value))
    view.halt("AAPL")
    view.resume(symbols[0])
    assert unpack(decode(builder.build(T0), Snapshot))["AAPL"].halt
    assert len(encoded) < 6
