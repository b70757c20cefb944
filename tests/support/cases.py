"""Runs the command-line cases in tests/cases, in this process and each in the folder of its JSON file.

A case has `name` and `run`, the arguments, to which --format=json is added. It may have `exit` (default 0); `rows`,
the dotted fields expected in each line of output; and `says`, a regular expression that stderr must match.
"""

import json
import re
import shlex
import sys
from contextlib import chdir
from functools import reduce
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from gateway.cli import main
from tests.support import ROOT


def cases(name):
    """Parametrizes a test's `case` with those of one file, such as "wire/core.json"."""
    path = ROOT / "tests" / "cases" / name
    found = [case | {"folder": path.parent} for case in json.loads(path.read_text())]
    return pytest.mark.parametrize("case", found, ids=lambda case: case["name"])


def check_case(case):
    arguments = ["halt-gateway", *shlex.split(case["run"]), "--format=json"]
    runner = CliRunner(env={"HALT_GATEWAY_CONFIG": None})
    with (
        chdir(case["folder"]),
        patch("sys.argv", arguments),
        patch("sys.excepthook"),  # Typer replaces it.
        runner.isolation() as streams,
    ):
        with pytest.raises(SystemExit) as stopped:
            main()
        sys.stdout.flush()
        sys.stderr.flush()
        stdout, stderr = (stream.getvalue().decode() for stream in streams[:2])
    assert (stopped.value.code or 0) == case.get("exit", 0), stderr
    assert re.search(case.get("says", ""), stderr, re.IGNORECASE), stderr
    if "rows" in case:
        rows = [json.loads(line) for line in stdout.splitlines()]
        assert len(rows) == len(case["rows"]), stdout
        for row, expected in zip(rows, case["rows"], strict=True):
            found = {dotted: reduce(_field, dotted.split("."), row) for dotted in expected}
            assert found == expected, f"{found}, expected {expected}"


def _field(row, key):
    return row.get(key) if isinstance(row, dict) else None
