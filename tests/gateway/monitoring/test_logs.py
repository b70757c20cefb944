import json
import os
import pty
import subprocess
import sys

import pytest

from feeds.errors import InputError
from feeds.transport.secrets import read_secret

SCRIPT = """
import logging, structlog
from gateway.logs import configure_logging
configure_logging("info")
structlog.get_logger().debug("unseen")
structlog.get_logger().info("halted", symbol="LTRY")
logging.getLogger("library").warning("cannot reach %s", "http://me:hunter2@proxy:3128/", extra={"tries": 2})
def fail(token):
    raise OSError("refused")
try:
    fail("hunter" + "2")
except OSError:
    structlog.get_logger().exception("failed")
"""


def test_logs_are_json_lines_on_stderr_and_hold_no_secret():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    halted, library, failed = map(json.loads, done.stderr.splitlines())
    assert done.stdout == ""
    assert (halted["event"], halted["symbol"], halted["level"]) == ("halted", "LTRY", "info")
    assert (library["event"], library["tries"]) == ("cannot reach http://me:***@proxy:3128/", 2)
    assert failed["exception"].endswith("OSError: refused")
    assert "hunter2" not in done.stderr


def test_a_terminal_gets_readable_lines_and_no_secret():
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", SCRIPT], stderr=terminal, check=True, env={**os.environ, "NO_COLOR": "1"})
    shown = b""
    while b"OSError: refused" not in shown:
        shown += os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    assert b"symbol=LTRY" in shown
    assert b"hunter2" not in shown


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "secret").write_text("pass wörd\r\n", encoding=encoding)
    assert read_secret(None, tmp_path / "secret") == "pass wörd"


def test_a_secret_comes_from_the_environment_or_is_not_set(monkeypatch):
    monkeypatch.setenv("FEED_KEY", "hunter2")
    assert (read_secret("FEED_KEY", None), read_secret(None, None)) == ("hunter2", None)
    monkeypatch.delenv("FEED_KEY")
    with pytest.raises(InputError, match="FEED_KEY is not set"):
        read_secret("FEED_KEY", None)


@pytest.mark.parametrize("content", [b" \n", b"hunter2\nmore", b"hunter2\xff", b"hunter2" * 10_000], ids=len)
def test_a_bad_secret_is_refused_without_being_quoted(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(InputError, match="secret file") as refusal:
        read_secret(None, tmp_path / "secret")
    assert "hunter2" not in str(refusal.value)


def test_a_secret_pasted_in_place_of_its_variable_is_not_quoted():
    with pytest.raises(InputError, match="is not set") as refusal:
        read_secret("hunter2", None)
    assert "hunter2" not in str(refusal.value)
