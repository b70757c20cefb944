"""`backup`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import options


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The file to make. It must not exist.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The gateway's config file.")] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Copy the journal to one file and verify the copy. The gateway may be running."""
    from gateway.journal import back_up

    count = back_up(options.state_dir(state_dir, config), target)
    print(f"{target}: {count:,} notices, {target.stat().st_size:,} bytes, verified", file=sys.stderr)
