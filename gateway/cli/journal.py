"""`backup`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The file to make. It must not exist.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The gateway's config file.")] = None,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="Overrides the config's state_dir.")] = None,
) -> None:
    """Copy the journal to one file and verify the copy. The gateway may be running."""
    from gateway.journal import back_up

    if state_dir is None:
        from gateway.config import load_config

        state_dir = load_config(config).gateway.state_dir
    count = back_up(state_dir, target)
    print(f"{target}: {count:,} notices, {target.stat().st_size:,} bytes, verified", file=sys.stderr)
