"""Options that cannot work end a bridge at once, and the shipped ways to run one name real options."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer

from feeds.errors import InputError
from gateway.cli import app, bridge
from tests.support import ROOT
from tests.support.console import blocks


@pytest.fixture
def clients(monkeypatch):
    """Those that the command would have run. None connects."""
    made = []
    monkeypatch.setattr(bridge, "_serve", lambda halts, serve: halts)
    monkeypatch.setattr(bridge, "until_signalled", made.append)
    monkeypatch.setattr("gateway.logs.configure_logging", lambda level: None)
    return made


def run(line):
    typer.main.get_command(app).main(shlex.split(line), standalone_mode=False)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--broker http://127.0.0.1", "mqtt://HOST"),
        ("--broker mqtt://desk:s3cret@127.0.0.1", "give them separately"),
        ("--prefix halts/#", "not a topic prefix"),
        ("--stale-after 0.5", "more than the second"),
        ("--stale-after nan", "more than the second"),
        ("--username desk --password-env NO_SUCH_PASSWORD", "NO_SUCH_PASSWORD is not set"),
        ("--ca-file missing.pem", "--ca-file: missing.pem"),
        ("--key-file client.key", "needs --cert-file"),
        ("--path missing/halts", "missing is not a directory"),
        ("--path .", "name a file in it"),
    ],
)
def test_bad_options_are_refused_with_the_mend(options, says, clients, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=says) as raised:
        run(f"bridge shm --path halts {options}")
    assert "s3cret" not in str(raised.value) and not clients and not list(tmp_path.iterdir())


def test_the_clients_options_reach_it(clients, tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "HaltClient", lambda url, **options: options | {"url": url})
    run(f"bridge shm --path {tmp_path}/halts --broker a --broker b --prefix c --prefix d --require-complete")
    expected = {"url": ["a", "b"], "prefixes": ["c", "d"], "require_complete": True, "stale_after": 3.0, "timeout": 0}
    assert clients[0].items() >= expected.items()


def test_the_unit_the_compose_file_and_the_page_give_commands_that_run(clients, tmp_path):
    texts = [(ROOT / name).read_text() for name in ("config/halt-bridge.service", "docker/compose.yml")]
    for text in [*texts, blocks("guides/bridges.md", "sh")[0]]:
        run(re.search(r"bridge shm .*", text)[0].replace("/run/halt-bridge", str(tmp_path)))
    assert len(clients) == 3


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "halt-bridge.service"
    text = (ROOT / "config" / unit.name).read_text()
    unit.write_text(text.replace("/opt/halt-gateway/bin/halt-gateway", sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True)
    assert unit.name not in checked.stdout + checked.stderr
