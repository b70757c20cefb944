"""A release's configurations are still valid. They are only checked, which opens no socket, and never run."""

import shutil
import subprocess

from tests.compatibility.commands import run_commands
from tests.support.console import ROOT
from tests.support.pages import directory

SECRETS = dict.fromkeys(["GATEWAY_A_PASSWORD", "GATEWAY_B_PASSWORD", "SECRET"], "not-secret")
TOKENS = {"READ_TOKEN": "r" * 40, "WRITE_TOKEN": "w" * 40}
CERTIFICATE = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -keyout key.pem -out ca.pem"


def test_shipped_configurations_and_every_key_pass_check_config(release, tmp_path):
    shutil.copytree(release / "config", tmp_path, dirs_exist_ok=True)
    assert (tmp_path / "every-key.toml").exists()
    subprocess.run(CERTIFICATE.split(), cwd=tmp_path, capture_output=True, check=True)
    (tmp_path / "nasdaqtraded.txt").write_bytes(directory(("ZVZZT", "Q")))
    (tmp_path / "mapping.txt").write_text("NTEST|NTEST|1|N|N\n")
    for name, secret in (SECRETS | TOKENS).items():
        (tmp_path / name.lower()).write_text(secret)
    commands = [f"check-config {path.name}" for path in tmp_path.glob("*.toml")]
    results = run_commands(ROOT, tmp_path, commands, **SECRETS, **TOKENS)
    assert {command: result for command, result in results.items() if result.status != 0} == {}
