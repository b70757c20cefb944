"""What holds for every page: its links, its tables, its configurations, and that no example goes untested."""

import re
import shlex
import subprocess

import pytest
import typer.main

from gateway.cli import app
from gateway.config import parse_config
from tests.docs import tables
from tests.support.console import ROOT, blocks

DOCS = ROOT / "docs"
MANUAL = sorted(str(path.relative_to(DOCS)) for path in DOCS.rglob("*.md"))
PAGES = [
    *MANUAL,
    "../README.md",
    *(f"../clients/{path.parent.name}/README.md" for path in ROOT.glob("clients/*/README.md")),
]

# The test that runs a page's examples. This file checks the `toml` and `sh` blocks of every page.
RUN_BY = {
    "../README.md": "docs/test_examples.py",
    "../clients/js/README.md": "docs/test_examples.py",
    "tutorial.md": "docs/test_tutorial.py",
    "guides/adding-a-feed.md": "feeds/wire/test_adding_a_feed.py",
    "guides/audit.md": "gateway/audit/test_docs.py",
    "guides/bridges.md": "docs/test_examples.py",
    "guides/client.md": "haltstate/test_examples.py",
    "guides/operators.md": "gateway/web/test_docs.py",
    "guides/public-pages.md": "feeds/pages/test_docs.py",
    "guides/security.md": "gateway/web/test_docs.py",
    "guides/vendors.md": "feeds/alpaca/test_alpaca.py",
    "reference/http.md": "gateway/web/test_docs.py",
    "reference/notices.md": "gateway/audit/test_docs.py",
    "reference/protocol.md": "docs/test_examples.py",
}


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def exists(path, anchor):
    return path.exists() and (not anchor or anchor in anchors(path))


def in_the_code(pattern):
    """Its matches in every file but the pages and the frozen releases."""
    places = ["benchmarks", "clients", "config", "docker", "examples", "feeds", "gateway", "haltstate", "tests"]
    skipped = [f"--exclude-dir={name}" for name in ("releases", "node_modules", "__pycache__")]
    found = subprocess.check_output(["grep", "-rhoIE", "--exclude=*.md", *skipped, pattern, *places], cwd=ROOT)
    return sorted(set(found.decode().splitlines()))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = (DOCS / page).resolve()
    links = re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", path.read_text())
    assert [link for link in links if not exists(path.parent / link[0] if link[0] else path, link[1])] == []


def test_the_readme_lists_every_page():
    assert [page for page in MANUAL if f"(docs/{page})" not in (ROOT / "README.md").read_text()] == []


def test_pointers_from_the_code_lead_somewhere():
    pointers = [each.partition("#") for each in in_the_code(r"docs/[a-z/-]+\.md(#[a-z-]+)?")]
    assert [name for name, _, anchor in pointers if not exists(ROOT / name, anchor)] == []


def test_every_rule_that_the_code_cites_is_defined():
    rules = (DOCS / "design/rules.md").read_text()
    assert [cited for cited in in_the_code(r"[Rr]ule [A-H][0-9]\b") if f"**{cited[-2:]}.**" not in rules] == []


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.name)
def test_generated_tables_are_current_and_explain_every_row(page):
    text = page.read_text()
    assert text == tables.regenerated(text), "run `make docs`"
    rows = [row for match in tables.TABLE.finditer(text) for row in match[4].splitlines()]
    assert rows and [row for row in rows if not tables.cells(row)[-1]] == []


def test_every_page_with_examples_has_a_test_for_them():
    languages = {page: set(re.findall(r"^```(\w+)", (DOCS / page).read_text(), re.MULTILINE)) for page in PAGES}
    assert {page for page in PAGES if languages[page] - {"toml", "sh"}} == set(RUN_BY)
    for page, test in RUN_BY.items():
        assert page.removeprefix("../") in (ROOT / "tests" / test).read_text()


def test_every_configuration_is_valid():
    for page in PAGES:
        for text in blocks(page, "toml"):
            parse_config(text, DOCS / page)


def test_shell_examples_use_real_commands_options_and_files():
    """These need root, Docker or a server, or never end, so they are parsed and not run."""
    for line in (line for page in PAGES for text in blocks(page, "sh") for line in text.splitlines()):
        program, *arguments = shlex.split(line, comments=True)
        if program == "halt-gateway":
            command = typer.main.get_command(app)
            while hasattr(command, "commands"):
                command = command.commands[arguments.pop(0)]
            command.make_context(line, arguments)
        elif program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
        assert all((ROOT / word).exists() for word in arguments if word.startswith(("config/", "docker/"))), line
