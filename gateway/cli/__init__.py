"""The command line. Command modules import what is slow inside their functions, so that every command starts fast."""

import sys

import typer

from feeds.errors import InputError

app = typer.Typer(
    help="Whether a US stock may trade, on which venue, why not and since when.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # A traceback with locals could show a secret.
)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    try:
        app(prog_name="halt-gateway")
    except InputError as error:
        print(f"halt-gateway: {error}", file=sys.stderr)
        sys.exit(2)
