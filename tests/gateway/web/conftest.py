import asyncio
import shlex
import sys

import pytest
from structlog.testing import capture_logs

from gateway.cli import main
from gateway.web import events
from tests.support.web import serve


@pytest.fixture(autouse=True)
def no_other_gateway(monkeypatch):
    for name in ("CONFIG", "URL", "TOKEN"):
        monkeypatch.delenv(f"HALT_GATEWAY_{name}", raising=False)


@pytest.fixture(autouse=True)
def quick_heartbeats(monkeypatch):
    monkeypatch.setattr(events, "HEARTBEAT_SECONDS", 0.2)


@pytest.fixture
async def site(tmp_path):
    async with serve(tmp_path) as site:
        yield site


@pytest.fixture
def run(capfd, monkeypatch):
    """The command line, on a thread so that the daemon can answer it. Gives the exit status and all it printed."""

    def call():
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code

    async def run(line, where=()):
        monkeypatch.setattr(sys, "argv", ["halt-gateway", *shlex.split(line), *map(str, where)])
        capfd.readouterr()
        with capture_logs():  # The daemon's, which shares this stdout.
            status = await asyncio.to_thread(call)
        return status, "".join(capfd.readouterr())

    return run
