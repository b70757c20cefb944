"""What holds for every page, and the examples that no other test runs."""

import asyncio
import re
import shlex
import sqlite3
from contextlib import closing

import pytest

from gateway.config import parse_config
from tests.support import GATEWAY
from tests.support.console import ROOT, blocks, check_console
from tests.support.examples import example_gateway, running_example

README = "../README.md"
PAGES = [README, *sorted(str(path.relative_to(ROOT / "docs")) for path in (ROOT / "docs").rglob("*.md"))]


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_configs_are_valid(page):
    path = (ROOT / "docs" / page).resolve()
    for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / name if name else path
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"
    for text in blocks(page, "toml"):
        parse_config(text, path)
    assert page == README or f"(docs/{page})" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("page", [README, "guides/replay.md"])
def test_commands_print_what_the_page_shows(page, tmp_path):
    check_console(page, tmp_path)


async def test_the_readmes_client_and_the_journals_commands(tmp_path):
    async with example_gateway(tmp_path) as gateway:
        async with running_example(*blocks(README, "python"), gateway.mqtt_url) as process:
            assert [(await process.communicate())[0].decode()] == blocks(README, "text")
        backup, query = blocks("reference/journal.md", "sh")
        command = backup.replace("/backups/", "").replace("halt-gateway", shlex.join(GATEWAY))
        assert await (await asyncio.create_subprocess_shell(command, cwd=tmp_path)).wait() == 0
    with closing(sqlite3.connect(next(tmp_path.glob("journal-*.db")))) as copy:
        [(body,)] = copy.execute(query.split('"')[1])
    assert '"kind":"halt"' in body
