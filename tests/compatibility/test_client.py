"""Today's client takes every call that a release's did, and a release's client understands today's daemon."""

import json
import subprocess
import sys

import pytest

from tests.compatibility.commands import environment
from tests.compatibility.surface import HERE, clear_of_midnight, running, wait_until
from tests.support.console import ROOT
from tests.support.daemon import notice_line

TIMELINE = [  # A notice, a question, and the verdict that must follow.
    (("listing", "ZVZZT", {}), "ZVZZT XNAS", "ok"),
    (("listing", "ZWZZT", {}), "ZWZZT XNAS", "ok"),
    (("halt", "ZVZZT", {"reason": "news_pending"}), "ZVZZT XNAS", "regulatory_halt"),
    (("resume", "ZVZZT", {}), "ZVZZT XNAS", "ok"),
    (("venue_halt", "ZVZZT", {"market": "IEXG"}), "ZVZZT IEXG", "operational_halt"),
    (None, "ZVZZT XNAS", "ok"),
    (("venue_resume", "ZVZZT", {"market": "IEXG"}), "ZVZZT IEXG", "ok"),
    (None, "ZXZZT XNAS", "unknown"),
    (("market_wide", None, {"level": 3}), "ZWZZT XNAS", "regulatory_halt"),
]


def api(path):
    report = json.loads(subprocess.check_output([sys.executable, HERE / "client_api.py"], env=environment(path)))
    assert report["file"].startswith(str(path))
    return report["api"]


def takes_the_same_calls(old, new):
    """Positions and defaults stay, and whatever is new is optional."""
    positional = [each for each in old if each.startswith("POSITIONAL")]
    added = set(new) - set(old)
    optional = all("=" in each or each.startswith("VAR_") for each in added)
    return new[: len(positional)] == positional and set(old) <= set(new) and optional


def test_names_members_and_signatures_are_kept(release):
    today = api(ROOT)
    for name, old in api(release / "haltstate.zip").items():
        assert name in today and today[name]["kind"] == old["kind"], name
        assert takes_the_same_calls(old.get("parameters", []), today[name].get("parameters", [])), name


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1"], True),
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b"], False),
        (["POSITIONAL_OR_KEYWORD b=1", "POSITIONAL_OR_KEYWORD a"], False),
        (["KEYWORD_ONLY a"], False),
    ],
)
def test_only_optional_arguments_may_be_added(new, allowed):
    assert takes_the_same_calls(["POSITIONAL_OR_KEYWORD a"], new) == allowed


def test_the_released_client_follows_todays_daemon(release, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running(ROOT, tmp_path) as gateway:
        command = [sys.executable, HERE / "client_program.py", gateway.mqtt_url]
        with subprocess.Popen(command, env=environment(release / "haltstate.zip"), **pipes) as client:

            def ask(question, why):
                print(question, why, file=client.stdin, flush=True)
                return json.loads(client.stdout.readline())

            assert "haltstate.zip" in client.stdout.readline()
            for notice, question, why in TIMELINE:
                if notice:
                    kind, symbol, fields = notice
                    wait_until(clear_of_midnight)
                    gateway.write(notice_line(kind, symbol, **fields))
                assert ask(question, why) == [why, why == "ok", True], (notice, question)
            gateway.stop()
            assert ask("ZVZZT XNAS", "stale") == ["stale", False, False]
            changes = json.loads(client.communicate()[0])
    assert changes.index(["ZVZZT", "halted"]) < changes.index(["ZVZZT", "resumed"])
