"""Options that `replay` and the audit commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from feeds.errors import InputError
from gateway.cli.output import Format

if TYPE_CHECKING:
    from gateway.registry import Rulebook

T = TypeVar("T")

INPUT_HELP = "[FORMAT[@MARKET]=]PATH, such as itch@XBOS=bx.pcap. The format is detected where the bytes allow it."

Directories = Annotated[
    list[str] | None, typer.Option("--directory", metavar="FILE", help="A symbol directory. Repeatable.")
]
Date = Annotated[
    str | None, typer.Option("--date", metavar="DATE", help="For formats with no date, when the capture has none.")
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
