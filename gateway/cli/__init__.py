"""The command line. Command modules import what is slow inside their functions, so that every command starts fast."""

import sys
from copy import copy
from typing import Annotated

import typer

from feeds.errors import InputError
from gateway.cli import (
    audit,
    bridge,
    entries,
    exporting,
    importing,
    journal,
    network_outputs,
    remote,
    replay,
    run,
    starting,
)
from gateway.cli.output import printable, show

app = typer.Typer(
    help="Whether a US stock may trade, on which venue, why not and since when.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # A traceback with locals could show a secret.
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from feeds import native

        show(f"halt-gateway {version('halt-gateway')}")
        show(f"scanner: {native.WHICH}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and scanner.")
    ] = False,
) -> None:
    pass


app.command()(starting.init)
app.command()(run.run)
app.command()(run.demo)
app.command()(run.check_config)
app.command()(remote.status)
app.command()(remote.watch)
app.command()(entries.declare)
app.command()(entries.lift)
app.command()(entries.withdraw)
app.command()(replay.replay)
app.command()(audit.history)
app.command()(audit.explain)
app.command()(audit.check_trades)
app.command()(exporting.export)
app.command("import")(importing.import_files)
app.command()(journal.backup)
bridge.output(network_outputs.redis)
bridge.output(network_outputs.kafka)
bridge.output(network_outputs.webhook)
app.add_typer(bridge.app, name="bridge")


def _narrowed(name: str) -> typer.Typer:
    """Typer builds every command's options before it runs one."""
    only = copy(app)
    only.registered_groups = []
    only.registered_commands = [
        each for each in app.registered_commands if name == (each.name or getattr(each.callback, "__name__", None))
    ]
    return only if only.registered_commands else app


def main() -> None:
    try:
        _narrowed(sys.argv[1] if sys.argv[1:] else "")(prog_name="halt-gateway")
    except InputError as error:
        print("halt-gateway:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
