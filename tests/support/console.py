"""The examples of a docs page: its code blocks, its tables, and its commands with their output."""

import os
import re
import shlex
import subprocess

from tests.support import GATEWAY, ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def steps(page):
    """Each command of the page's console examples, with the output shown for it."""
    found = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.MULTILINE)
    assert found, f"{page} has no console example"
    return found


def is_shown(printed, shown):
    """`…` marks a cut."""
    return re.fullmatch(re.escape(shown).replace("…", ".*"), printed, re.DOTALL)


def check_console(page, folder):
    """Run the page's commands in order in `folder`. `cat FILE` makes the file that it shows."""
    (folder / "examples").symlink_to(ROOT / "examples")
    environment = {name: value for name, value in os.environ.items() if name != "HALT_GATEWAY_CONFIG"}
    for command, shown in steps(page):
        program, *arguments = shlex.split(command)
        if program == "cat":
            (folder / arguments[0]).write_text(shown)
            continue
        assert program == "halt-gateway", command
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        printed = subprocess.run([*GATEWAY, *arguments], cwd=folder, env=environment, check=False, **options).stdout
        assert is_shown(printed, shown), f"$ {command}\n{printed}"


def table(page, heading):
    """The cells of each row of the table whose first heading begins so."""
    text = (ROOT / "docs" / page).read_text()
    [rows] = re.findall(rf"^\| {re.escape(heading)}.*\n\|-.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows.splitlines()]
