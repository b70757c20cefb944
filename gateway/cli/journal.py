"""`backup`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import options
from gateway.cli.output import say, warn


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The file to make. It must not exist.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The gateway's config file.")] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Copy the journal to one file and verify the copy. The gateway may be running."""
    from gateway.journal import back_up, describe_missing

    notices, missing = back_up(options.state_dir(state_dir, config), target)
    say(f"{target}: {notices:,} notices, {target.stat().st_size:,} bytes, {'incomplete' if missing else 'verified'}")
    if problem := describe_missing(missing):
        warn(problem)
    if missing:
        say("The copy holds all that is left. Keep the earlier backups.")
        raise typer.Exit(1)
