"""The examples in docs/guides/public-pages.md."""

import re
from pathlib import Path

from feeds.pages import saved
from gateway.config import load_config, parse_config
from tests.support import cli
from tests.support.console import blocks, check_console, table
from tests.support.pages import at, results

PAGE = "guides/public-pages.md"


def test_the_configuration_shown_is_the_default(monkeypatch):
    monkeypatch.delenv("HALT_GATEWAY_CONFIG", raising=False)
    [shown] = blocks(PAGE, "toml")
    assert parse_config(shown, Path("gateway.toml")) == load_config()


def test_the_commands_print_what_the_page_shows_and_history_writes_a_list(tmp_path):
    check_console(PAGE, tmp_path)
    written = tmp_path / "history.csv"
    written.write_text(cli("history", "--state-dir", tmp_path / "var", "--format", "csv").stdout)
    assert [(halt["symbol"], halt["reason"], halt["ended_at"]) for halt in results("history", "--from", written)] == [
        ("ZVZZT", "luld_pause", str(at("09:55:52", "2024-06-03"))),
        ("NTEST", "news_pending", str(at("09:00:00", "2024-06-04"))),
    ]


def test_every_other_name_of_a_needed_column_is_taken():
    usual = ["symbol", "halt_time", "resume_time"]
    for column, names in table(PAGE, "Column")[:3]:
        for name in re.findall("`(.*?)`", names):
            header = ",".join(name if f"`{each}`" == column else each for each in usual)
            content = f"{header}\nAAAA,2026-03-02 10:00,2026-03-02 10:30\n".encode()
            [halt] = saved.read(saved.detect(content), content, name="f", source="s", warn=print)
            assert (halt.symbol, halt.at, halt.until) == ("AAAA", at("10:00"), at("10:30"))
