"""Worked cases of every rule (model-labelled), in order and then shuffled with duplicates."""

import json
import random
from pathlib import Path

import pytest

from feeds.notices.jsonl import decode_notice
from gateway.registry import Registry
from haltstate import Timestamp, encode
from haltstate.verdict import decide

FILES = sorted(Path(__file__).with_name("scenarios").glob("*.json"))
SCENARIOS = [scenario for path in FILES for scenario in json.loads(path.read_text())]


def answer(notices, check):
    registry = Registry()
    for notice in notices:
        if "known_at" not in check or notice.received_at <= Timestamp.parse(check["known_at"]):
            registry.add(notice)
    at = Timestamp.parse(check["at"])
    state = registry.state(check["symbol"], at)
    verdict = decide(state, check.get("venue"), registry.rulebook.order_rules)
    return json.loads(encode(state)) | {"verdict": json.loads(encode(verdict))}


def pick(fields, dotted):
    for key in dotted.split("."):
        fields = fields[key]
    return fields


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario["name"])
def test_scenario(scenario):
    notices = [decode_notice(json.dumps(fields)) for fields in scenario["notices"]]
    shuffled = random.Random(scenario["name"]).sample(notices * 2, 2 * len(notices))
    for check in scenario["checks"]:
        for given in (notices, shuffled):
            state = answer(given, check)
            assert {key: pick(state, key) for key in check["expect"]} == check["expect"], check["at"]
