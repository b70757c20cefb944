"""Writes the manual's tables of reasons, commands and keys from the code: `make docs`.

A table follows a comment that names it. The code gives its rows, and all its columns but the last. That one holds the
meaning, which is edited in the page and kept. A new row gets an empty meaning, and the tests refuse that.
"""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import get_args

import typer.main
from msgspec import Struct
from msgspec.structs import fields

from feeds.formats import decoders, source_settings
from feeds.market.reasons import CTA_REASONS, CTA_REVISION, NASDAQ_REASONS
from gateway.cli import app
from gateway.config import Config
from gateway.registry.rulebook import Profile
from haltstate import Reason
from tests.support import ROOT

PAGES = [ROOT / "docs/reference" / name for name in ("commands.md", "configuration.md", "glossary.md")]
TABLE = re.compile(r"^(<!-- (\w+) -->\n(\|.*\n)\|.*\n)((?:\|.*\n)*)", re.MULTILINE)
REFUSED = {("nasdaq-basic", "snapshot")}  # Inherited from ITCH's settings, but an error if set.


def keys(struct, prefix=""):
    """Each field under its name in the manual, where a secret's `_env` and `_file` share a row."""
    names = struct.__struct_fields__
    for field in fields(struct):
        if field.name.endswith("_env"):
            yield f"`{prefix}{field.name}` or `_file`", field
        elif re.sub("_file$", "_env", field.name) not in set(names) - {field.name}:
            yield f"`{prefix}{field.name}`", field


def default(field):
    if field.required:
        return "required"
    if field.default in (None, (), ""):
        return ""
    if isinstance(field.default, str | Path):
        return "the publisher's" if "://" in str(field.default) else f"`{field.default}`"
    return json.dumps(field.default)


def nested(field):
    return next((t for t in (field.type, *get_args(field.type)) if isinstance(t, type) and issubclass(t, Struct)), None)


def named(formats):
    for name, group in (("all", source_settings()), ("feeds", decoders()), ("pages", ("nasdaq-rss", "nyse-csv"))):
        if set(group) <= set(formats):
            return ", ".join(filter(None, [name, named([each for each in formats if each not in group])]))
    return ", ".join(f"`{each}`" for each in formats)


def source_keys():
    for format, settings in source_settings().items():
        yield from ((format, key, field) for key, field in keys(settings) if (format, field.name) not in REFUSED)


def gateway(struct=Config, prefix=""):
    for key, field in keys(struct, prefix):
        if key in ("`source`", "`rules.venues`"):  # These have tables of their own.
            continue
        if table := nested(field):
            yield from gateway(table, f"{prefix}{field.name}.")
        else:
            yield key, default(field)


def sources():
    rows = defaultdict(lambda: defaultdict(list))
    for format, key, field in source_keys():
        rows[key][default(field)].append(format)
    for key, defaults in rows.items():
        shown = [
            f"{value} for {named(formats)}" if len(defaults) > 1 else value
            for value, formats in defaults.items()
            if value
        ]
        yield key, named([format for formats in defaults.values() for format in formats]), "; ".join(shown)


def logins():
    for format, key, field in source_keys():
        if login := nested(field):
            yield f"{key} of `{format}`", ", ".join(name for name, each in keys(login) if each.name != "daily_limit")


def profiles():
    return [(key,) for key, _ in keys(Profile)]


def reasons():
    for reason in Reason:
        tables = (NASDAQ_REASONS, CTA_REASONS[CTA_REVISION])
        yield f"`{reason}`", *(" ".join(sorted(code for code in each if each[code] is reason)) for each in tables)


def commands(group=None, prefix=""):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield f"`{prefix}{name}`", command.help


ROWS = {rows.__name__: rows for rows in (gateway, sources, logins, profiles, reasons, commands)}


def cells(line):
    return [cell.strip() for cell in line.strip()[1:-1].split("|")]


def regenerated(text):
    def table(match):
        head, name, titles, body = match.groups()
        meanings = {row[0]: row[-1] for row in map(cells, body.splitlines())}
        rows = ([*row, meanings.get(row[0], "")][: len(cells(titles))] for row in ROWS[name]())
        return head + "".join("|" + "".join(f" {cell} |" if cell else " |" for cell in row) + "\n" for row in rows)

    return TABLE.sub(table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(regenerated(page.read_text()))
