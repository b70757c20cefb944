"""Commands, routes, topics, fields and metrics may be added, but not removed, renamed or given another type."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.compatibility.commands import environment
from tests.compatibility.surface import observe, ungrouped
from tests.support.console import ROOT


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return observe(ROOT, tmp_path_factory.mktemp("surface"))


def test_all_that_a_release_showed_is_still_there(release, today):
    lost = [line for line in ungrouped((release / "surface.txt").read_text()) if line not in today]
    assert not lost, "lost since the release:\n" + "\n".join(lost)


@pytest.mark.parametrize("command", ["halt-gateway", "python -m gateway"])
def test_both_ways_to_start_it_work(command):
    program, *arguments = command.split()
    program = Path(sysconfig.get_path("scripts"), program) if program != "python" else sys.executable
    done = subprocess.run([program, *arguments, "--help"], env=environment(ROOT), capture_output=True, text=True)
    assert done.returncode == 0 and "check-config" in done.stdout, done.stderr
