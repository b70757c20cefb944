"""`import`: saved pages and lists into the journal."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from feeds.notice import Kind, Notice, Via
from gateway.cli import options
from gateway.cli.inputs import Inputs
from gateway.cli.layouts import count
from gateway.cli.output import show, warn
from haltstate import Reason

_EXAMPLES = 5


def import_files(
    paths: Annotated[list[str], typer.Argument(metavar="FILE...", help=options.INPUT_HELP, show_default=False)],
    columns: options.ListColumns = None,
    date_order: options.ListDateOrder = None,
    timezone: options.ListZone = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Gives the state directory.")] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Load saved halt pages and lists into the journal, for history and check-trades. Nothing is published."""
    from gateway.journal import import_notices

    state_dir = options.state_dir(state_dir, config)
    saved = Inputs(paths, [], None, reading=options.list_reading(columns, date_order, timezone)).notices()
    # No poller watches these rows, so one with no end is as doubtful as one that has left a live page.
    notices = [replace(notice, doubtful=True) if _is_open_row(notice) else notice for notice in saved]
    added, there = import_notices(state_dir, notices)
    show(f"Added {count(added, 'notice')} to the journal in {state_dir}; {there:,} already there.")
    if symbols := _left_halted(notices):
        examples = ", ".join(symbols[:_EXAMPLES]) + (", ..." if len(symbols) > _EXAMPLES else "")
        warn(
            f"the last halt of {count(len(symbols), 'symbol')} shows no end ({examples}); check-trades takes each as"
            " holding for five trading days, and does not judge later trades until the journal has a later word"
        )


def _is_open_row(notice: Notice) -> bool:
    return notice.via is Via.PAGE and notice.kind is Kind.HALT and notice.until is None


def _left_halted(notices: list[Notice]) -> list[str]:
    in_order = sorted(notices, key=lambda notice: (notice.at, notice.until or 0))
    last = {notice.symbol or "": notice for notice in in_order}
    return sorted(symbol for symbol, row in last.items() if _is_open_row(row) and row.reason != Reason.LULD_PAUSE)
