"""A release's client, like today's, follows a gateway whose snapshots carry what a slow broker has yet to take."""

import json
import pickle
import subprocess
import sys

from tests.compatibility.commands import environment
from tests.support import ROOT
from tests.support.fake_gateway import FakeView, Wire, many_symbols

SYMBOLS = many_symbols(1500)
PROGRAM = """
import json, pickle, sys
import haltstate.answers
assert haltstate.__file__.startswith(sys.argv[1])
symbols, messages = pickle.load(sys.stdin.buffer)
client = haltstate.answers.Answers(["halts"], 3.0, lambda: now)
for now, topic, payload in messages:
    client._receive(topic, payload, False)
    if topic.endswith("gateway") or topic.endswith("snapshot"):
        print(json.dumps([now, client.live, [symbol for symbol in symbols if client.can_trade(symbol)]]))
"""


def test_a_client_is_right_and_live_long_before_the_states_are_through(release, tmp_path):
    messages, truths = [], []
    wire = Wire(view := FakeView(SYMBOLS), lambda topic, payload, _: messages.append((wire.clock[0], topic, payload)))
    wire.run(1)
    for change, symbols in [(view.halt, SYMBOLS), (view.resume, SYMBOLS[::2]), (view.halt, SYMBOLS[::4])]:
        for symbol in symbols:
            change(symbol)
        truths.append((wire.clock[0], [symbol for symbol in SYMBOLS if view.state(symbol).tradable]))
        wire.run(3, limit=20)
        assert wire.outbox.backlog
    wire.run(8, limit=20)
    assert not wire.outbox.backlog

    for path in (release / "haltstate.zip", ROOT):
        command, given = [sys.executable, "-c", PROGRAM, path], pickle.dumps((SYMBOLS, messages))
        output = subprocess.check_output(command, input=given, env=environment(path), cwd=tmp_path)
        answers = [answer for answer in map(json.loads, output.splitlines()) if answer[0] > truths[0][0]]
        assert all(live for _, live, _ in answers)
        for (since, truth), (until, _) in zip(truths, [*truths[1:], (wire.clock[0], None)], strict=True):
            said = [tradable for now, _, tradable in answers if since + 1.5 < now < until]
            assert said and all(tradable == truth for tradable in said)
