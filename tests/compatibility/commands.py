"""Run many commands in one process, through the entry point that pyproject.toml names. Imports are paid for once."""

import json
import os
import pkgutil
import subprocess
import sys
import tempfile
import tomllib
from typing import NamedTuple


class Result(NamedTuple):
    status: int
    stdout: str
    stderr: str

    def rows(self):
        assert self.status == 0, self.stderr
        return [json.loads(line) for line in self.stdout.splitlines()]


def environment(*paths):
    """Import from these paths first, and take no gateway, token or colour from the caller's environment."""
    dropped = ("HALT_GATEWAY_", "FORCE_COLOR", "PY_COLORS", "GITHUB_ACTIONS")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return kept | {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PYTHONSAFEPATH": "1", "COLUMNS": "300"}


def run_commands(tree, folder, commands, **variables):
    """The result of each command line, run in `folder` with the source in `tree`."""
    entry_point = tomllib.loads((tree / "pyproject.toml").read_text())["project"]["scripts"]["halt-gateway"]
    command = [sys.executable, __file__, entry_point, json.dumps(commands)]
    done = subprocess.run(command, cwd=folder, env=environment(tree) | variables, capture_output=True, timeout=100)
    assert done.returncode == 0, done.stderr.decode()
    return dict(zip(commands, map(Result._make, json.loads(done.stdout)), strict=True))


def _run(main, command):
    sys.argv = ["halt-gateway", *command.split()]
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        os.dup2(stdout.fileno(), 1)
        os.dup2(stderr.fileno(), 2)
        try:
            status = main()
        except SystemExit as stop:
            status = stop.code
        except Exception as error:
            status = repr(error)
        for stream, file in ((sys.stdout, stdout), (sys.stderr, stderr)):
            stream.flush()
            file.seek(0)
        return status or 0, stdout.read(), stderr.read()


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w") as report:
        main = pkgutil.resolve_name(sys.argv[1])
        json.dump([_run(main, command) for command in json.loads(sys.argv[2])], report)
