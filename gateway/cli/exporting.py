"""`export`: the record's halts in one file, for backtests."""

from pathlib import Path
from typing import Annotated

import typer

from feeds.errors import InputError
from gateway.cli import options
from gateway.cli.audit_record import ONLY_LISTS, Config, Sources, open_record
from gateway.cli.layouts import count
from gateway.cli.output import Format, say
from gateway.cli.output_file import check_target, write_whole
from haltstate import encode


def export(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The JSON file to write.", show_default=False)],
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    columns: options.ListColumns = None,
    date_order: options.ListDateOrder = None,
    timezone: options.ListZone = None,
    format: Annotated[Format, typer.Option(case_sensitive=False, hidden=True)] = Format.JSON,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """Write the halts and the covered periods to one file, which haltstate.History reads with no gateway."""
    from gateway.audit.export import export

    if format is not Format.JSON:
        raise InputError(f"an export is JSON; for a list of halts, use history --format {format}")
    check_target(target, b'{"format":', "an export")
    reading = options.list_reading(columns, date_order, timezone)
    record, rulebook, now, *_ = open_record(sources, directory, date, config, state_dir, reading)
    exported = export(record, rulebook, now)
    write_whole(target, [encode(exported), b"\n"])
    halts = sum(len(each.halts) for each in exported.symbols.values())
    say(f"{target}: {count(halts, 'halt')} of {count(len(exported.symbols), 'symbol')}.")
    if exported.only_lists:
        say(ONLY_LISTS)
        if all(each.halts for each in exported.symbols.values()):
            say("They name only halted symbols, and any other is unknown to History; add --directory.")
