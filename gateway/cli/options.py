"""Options that `replay` and the audit commands share."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from feeds.errors import InputError
from feeds.text.dates import DateOrder, parse_zone
from feeds.text.zones import Reading
from gateway.cli.output import Format

if TYPE_CHECKING:
    from gateway.registry import Rulebook

T = TypeVar("T")

reword: ContextVar[Callable[[str], str]] = ContextVar("reword", default=str)  # For warnings about inputs.

INPUT_HELP = "[FORMAT[@MARKET]=]PATH, such as itch@XBOS=bx.pcap. The format is detected where the bytes allow it."

Directories = Annotated[
    list[str] | None, typer.Option("--directory", metavar="FILE", help="A symbol directory. Repeatable.")
]
Date = Annotated[
    str | None, typer.Option("--date", metavar="DATE", help="For formats with no date, when the capture has none.")
]
ListColumns = Annotated[
    str | None, typer.Option("--columns", metavar="FIELD=COLUMN,...", help="Of a list of halts, as in halt_time=Began.")
]
ListDateOrder = Annotated[
    DateOrder | None, typer.Option("--date-order", case_sensitive=False, help="How to read 03/04/2026 in a list.")
]
ListZone = Annotated[
    str | None, typer.Option("--timezone", metavar="ZONE", help="Of a list's times with no offset. Default: New York.")
]
OutputFormat = Annotated[Format, typer.Option("--format", case_sensitive=False, help="json is JSON Lines.")]
StateDir = Annotated[
    Path | None, typer.Option("--state-dir", metavar="DIR", help="Where the journal is. Default: as configured.")
]
RulesConfig = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Use this configuration's rules.")]


def parse(option: str, parser: Callable[[str], T], typed: str) -> T:
    try:
        return parser(typed)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def list_reading(columns: str | None, order: DateOrder | None, zone: str | None) -> Reading:
    """What the options say about lists of halts."""
    named = {}
    if columns is not None:
        from feeds.pages.lists import FIELDS
        from feeds.text.columns import parse_columns

        named = parse("--columns", lambda text: parse_columns(text, FIELDS), columns)
    return Reading(named, order, None if zone is None else parse("--timezone", parse_zone, zone))


@contextmanager
def renamed_for_lists() -> Iterator[None]:
    """Where the plain options are taken by the trades, advice about a list of halts must name the `--list-` ones."""

    def renamed(advice: str) -> str:
        return re.sub(r"--(columns|date-order|timezone)\b", r"--list-\1", advice)

    token = reword.set(renamed)
    try:
        yield
    except InputError as error:
        raise InputError(renamed(str(error))) from None
    finally:
        reword.reset(token)


def state_dir(given: Path | None, config: Path | None) -> Path:
    if given is not None:
        return given
    from gateway.config import load_config

    return load_config(config).gateway.state_dir


def rulebook(config: Path | None) -> "Rulebook":
    """The configured rules. With no configuration, what the daemon's settings need is never imported."""
    from gateway.registry import Rulebook

    if config is None and not os.environ.get("HALT_GATEWAY_CONFIG"):
        return Rulebook()
    from gateway.config import load_config

    return Rulebook(load_config(config).rules)
