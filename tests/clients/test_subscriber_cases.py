"""The published cases against the Python client, and the JavaScript subscriber against both."""

import json
import os
import random
import subprocess

import pytest

from haltstate import Coverage, VenueBlock
from haltstate.answers import Answers
from haltstate.venues import EXCHANGES_BY_NAME
from tests.support import ROOT
from tests.support.fake_gateway import T0, FakeView, Wire, a_halt
from tests.support.node import JS, needs_node

CASES = [
    case for path in sorted((ROOT / "clients/subscriber-cases").glob("*.json")) for case in json.loads(path.read_text())
]


class Player:
    """Takes steps, and keeps them."""

    def __init__(self, stale_after=3.0, require_complete=False, **_):
        self.steps = []
        self.client = Answers(["halts"], stale_after, lambda: self.steps[-1]["at"], require_complete)

    def take(self, step):
        self.steps.append(step)
        if "topic" in step:
            payload = step["text"] if "text" in step else json.dumps(step["json"])
            return self.client._receive(step["topic"], payload.encode(), step.get("retained", False))
        if "answered" in step:
            return self.client._caught_up(step["answered"])
        if "disconnected" in step:
            return self.client._disconnected()
        verdict = self.client.verdict(step["ask"], step.get("venue"))
        assert self.client.can_trade(step["ask"], step.get("venue")) == verdict.may_trade == (verdict.why == "ok")
        return {"why": verdict.why, "complete": verdict.complete}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_python_passes(case):
    player = Player(**case)
    for step in case["steps"]:
        if step.get("refused"):
            with pytest.raises(ValueError, match="not a venue"):
                player.take(step)
        elif verdict := player.take(step):
            assert step | verdict == verdict | step, step


def random_case(seed):
    """The gateway's real outbox through a bad network, with the Python client's verdicts as the expected ones."""
    chance, clock, strict = random.Random(seed), [100.0], bool(seed % 2)
    player, venues = Player(require_complete=strict), sorted(EXCHANGES_BY_NAME)

    def deliver(topic, payload, retained):
        player.take({"at": clock[0], "topic": topic, "text": payload.decode(), "retained": retained})

    def ask(symbol, venue):
        step = {"at": clock[0], "ask": symbol, "venue": venue}
        step |= player.take(step)

    wire = Wire(view := FakeView(), deliver, clock=clock)
    for number in range(60):
        symbol, venue = chance.choice(list(view.listings)), chance.choice(venues)
        match chance.choice(["state"] * 4 + ["venue", "market", "coverage", "repeat", "reconnect", "restart", "delay"]):
            case "state":
                chance.choice([view.halt, view.resume, view.resume])(symbol)
            case "venue":
                view.change(symbol, venues={venue: VenueBlock("operational_halt", T0)})
            case "market":
                halt = a_halt("*", "sip_halt", T0 + number)
                view.stop_many(halt.id, **chance.choice([{"breaker": halt}, {"listing_halts": {"XNYS": halt}}]))
            case "coverage":
                level = chance.choice(["official", "official", "none"])
                view.incomplete["XNYS"] = Coverage(level, False, chance.choice([(), (("A", "C"),)]))
            case "repeat" if wire.sent:
                deliver(*chance.choice(wire.sent), chance.random() < 0.5)
            case "reconnect":
                player.take({"at": clock[0], "disconnected": True})
                for topic, payload in chance.sample(list(wire.retained.items()), len(wire.retained)):
                    deliver(topic, payload, True)
            case "restart" if chance.random() < 0.3:
                wire = Wire(view := FakeView(epoch=chance.randint(1, 2)), deliver, clock=clock)
            case "delay":
                wire.run(chance.uniform(1, 4), limit=0)
        for seconds in (0.1, 1.1):
            player.take({"at": clock[0], "answered": clock[0] - chance.random()})
            wire.run(seconds, drop=lambda _: chance.random() < 0.05)
            view.settled = True
            for name in view.listings:
                ask(name, chance.choice([None, venue]))
    return {"name": f"seed {seed}", "require_complete": strict, "steps": player.steps}


def every_venue_case():
    player = Player()
    start = next(case for case in CASES if case["name"] == "Each status")["steps"][:3]
    for step in start:
        player.take(step)
    for seq, mic in enumerate(sorted({mic for mics in EXCHANGES_BY_NAME.values() for mic in mics}), 1):
        market = {"venues": {mic: {"why": "operational_halt", "since": str(T0)}}, "epoch": 1, "seq": seq}
        player.take({"at": 1, "topic": "halts/v1/market", "json": market})
        for venue in EXCHANGES_BY_NAME:
            step = {"at": 1, "ask": "AAPL", "venue": venue}
            step |= player.take(step)
    return {"name": "every name of every venue", "steps": player.steps}


@needs_node
def test_javascript_passes_and_agrees_with_python_on_random_traffic_and_every_venue(tmp_path):
    made = [*map(random_case, range(int(os.environ.get("SUBSCRIBER_SEEDS", 4)))), every_venue_case()]
    whys = {step.get("why") for case in made for step in case["steps"]}
    assert whys >= {"ok", "stale", "incomplete", "regulatory_halt", "operational_halt"}
    (tmp_path / "cases.json").write_text(json.dumps(CASES + made))
    command = ["node", "--test", "test/cases.test.js"]
    ran = subprocess.run(
        command, cwd=JS, env=os.environ | {"SUBSCRIBER_CASES": tmp_path}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout
    assert f"pass {len(CASES) + len(made)}\n" in ran.stdout
