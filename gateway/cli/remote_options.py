"""What the commands that talk to a running gateway share: which gateway, and how they fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.output import say

_where = partial(typer.Option, rich_help_panel="Which gateway")
Config = Annotated[Path | None, _where("--config", metavar="FILE", help="The gateway's configuration.")]
StateDir = Annotated[Path | None, _where("--state-dir", metavar="DIR", help="Its state directory.")]
Url = Annotated[str | None, _where("--url", metavar="URL", envvar="HALT_GATEWAY_URL", help="Its HTTP address.")]
TokenFile = Annotated[
    Path | None, _where("--token-file", metavar="FILE", help="The token. Or set HALT_GATEWAY_TOKEN to it.")
]


@contextmanager
def failing_as_1() -> Iterator[None]:
    from gateway.cli.http_client import GatewayError

    try:
        yield
    except GatewayError as error:
        say(f"halt-gateway: {error}")
        raise typer.Exit(1) from None
