"""The scanner is optional, and one that was built from other source is never used."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from feeds import native
from tests.support import ROOT

LIBRARY = "feeds/native/_scanner.abi3.so"


def which(folder):
    command = [sys.executable, "-S", "-c", "from feeds import native; print(bool(native.scanner), native.WHICH)"]
    return subprocess.check_output(command, cwd=folder, text=True, env={})


@pytest.mark.skipif(not native.scanner, reason=f"the scanner is {native.WHICH}")
def test_a_scanner_that_is_stale_broken_or_absent_is_passed_over(tmp_path):
    folder = shutil.copytree(ROOT / "feeds/native", tmp_path / "feeds/native")
    assert which(tmp_path) == "True native\n"
    (folder / "scanner.c").write_text("/* newer */")
    assert which(tmp_path).startswith("False Python, since the native one was built from other source")
    (tmp_path / LIBRARY).write_bytes(b"for another machine")
    assert which(tmp_path).startswith("False Python, since the native one cannot be loaded")
    (tmp_path / LIBRARY).unlink()
    assert which(tmp_path).startswith("False Python, since the native one was not built")


@pytest.mark.skipif(not os.environ.get("CLIENT_PACKAGE"), reason="fetches the build tools; run `make client-package`")
@pytest.mark.parametrize("compiler", ["cc", "no-such-compiler", "false"])
def test_the_wheel_holds_the_scanner_if_it_compiles_and_is_pure_if_not(tmp_path, compiler):
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT]
    subprocess.run(command, env=os.environ | {"CC": compiler}, check=True)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    built = compiler == "cc"
    assert ("-cp311-abi3-" if built else "-py3-none-any") in wheel.name
    assert which(tmp_path).startswith("True native" if built else "False Python, since the native one was not built")
