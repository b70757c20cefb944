"""`declare`, `lift` and `withdraw`: an operator's entries."""

import getpass
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from feeds.errors import InputError, cause_and_place
from gateway.cli import layouts, options
from gateway.cli.output import Format, clock, say, show, warn, write
from gateway.cli.remote_options import Config, StateDir, TokenFile, Url, failing_as_1

Subject = Annotated[str | None, typer.Argument(metavar="[SYMBOL]", help="A symbol, or '*' with --market or --venue.")]
Market = Annotated[str | None, typer.Option(metavar="MIC", help="With '*': all that this market lists.")]
Venue = Annotated[str | None, typer.Option(metavar="MIC", help="An Operational Halt, on this venue alone.")]
Level = Annotated[int | None, typer.Option(metavar="1|2|3", help="A market-wide circuit breaker. Give no symbol.")]
ValueOutage = Annotated[bool, typer.Option("--value-outage", help="An ETP's indicative value is not published.")]
At = Annotated[str | None, typer.Option(metavar="TIME", help="The official time, New York's. Default: now.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="For the journal: where the market announced it.")]
Operator = Annotated[str | None, typer.Option(metavar="NAME", help="For the journal. Default: your login name.")]


def declare(
    symbol: Subject = None,
    reason: Annotated[str | None, typer.Option(metavar="WORD", help="Such as news_pending or sip_halt.")] = None,
    market: Market = None,
    venue: Venue = None,
    level: Level = None,
    value_outage: ValueOutage = False,
    resume_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The announced resume time. Without --reason, halts nothing.")
    ] = None,
    at: At = None,
    note: Note = None,
    operator: Operator = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Enter a halt that a market announced by e-mail or on a status page. It counts as official."""
    kind = _kind(symbol, venue, level, value_outage)
    kind = "resume_time" if kind == "halt" and resume_at is not None and reason is None else kind
    fields = {"kind": kind, "symbol": symbol, "market": market, "venue": venue, "level": level, "at": at, "note": note}
    fields |= {"operator": operator, "reason": reason, "resume_at": resume_at}
    _enter("declare", fields, format, (config, state_dir, url, token_file))


def lift(
    symbol: Subject = None,
    market: Market = None,
    venue: Venue = None,
    level: Level = None,
    value_outage: ValueOutage = False,
    at: At = None,
    note: Note = None,
    operator: Operator = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Enter the end of a halt, whoever reported it. It counts as official, so subscribers may trade at once."""
    kind = _kind(symbol, venue, level, value_outage)
    fields = {"kind": kind, "symbol": symbol, "market": market, "venue": venue, "level": level, "at": at, "note": note}
    _enter("lift", fields | {"operator": operator}, format, (config, state_dir, url, token_file))


def withdraw(
    entry: Annotated[str, typer.Argument(metavar="ENTRY", help="The ID that `declare`, `lift` or `explain` printed.")],
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="For the journal: why.")] = None,
    operator: Operator = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Take back a `declare` or a `lift` that was a mistake. It then never counted, and nothing else changes."""
    _enter(
        "withdraw", {"entry": entry, "note": note, "operator": operator}, format, (config, state_dir, url, token_file)
    )


def _kind(symbol: str | None, venue: str | None, level: int | None, value_outage: bool) -> str:
    kinds = {"venue_halt": venue is not None, "market_wide": level is not None, "value_outage": value_outage}
    chosen = [kind for kind, given in kinds.items() if given]
    if len(chosen) > 1:
        raise InputError("give only one of --venue, --level and --value-outage")
    if (symbol is None) == (level is None):
        raise InputError("give either a symbol, '*' in quotes, or --level for a circuit breaker")
    if level not in (None, 1, 2, 3):
        raise InputError("--level is 1, 2 or 3")
    return chosen[0] if chosen else "halt"


def _enter(
    action: str, fields: dict[str, Any], format: Format, where: tuple[Path | None, Path | None, str | None, Path | None]
) -> None:
    from gateway.cli.http_client import locate
    from gateway.cli.watching import NO_MARKET_HALT, market_lines
    from gateway.web.types import Entry, Receipt, Withdrawal

    fields["operator"] = _login() if fields["operator"] is None else fields["operator"]
    try:
        body = msgspec.json.encode(fields)
        entry: Entry | Withdrawal = msgspec.json.decode(body, type=Withdrawal if action == "withdraw" else Entry)
    except UnicodeError:
        raise InputError("the entry has bytes that are not text; check the terminal's encoding") from None
    except msgspec.ValidationError as error:
        cause, field = cause_and_place(str(error))
        option = field.upper() if field in ("symbol", "entry") else f"--{field.replace('_', '-')}"
        length = f"is too long; give at most {cause.split()[-1]} characters" if fields[field] else "is empty"
        raise InputError(f"{option} {length}") from None
    with failing_as_1():
        receipt = locate(*where, write=True).post(f"/v1/{action}", entry, Receipt)

    tell = show if format is Format.TABLE else say
    recorded = f"Recorded for {clock(receipt.at)} ET, by {entry.operator}."
    if action == "withdraw":
        recorded = f"Entry {receipt.entry} is withdrawn, by {entry.operator}."
    elif receipt.entry:
        recorded += f" Its ID is {receipt.entry}."
    tell(recorded if receipt.changed else f"{recorded} It changed nothing in the present state.")
    if format is Format.JSON:
        write([receipt], format, layouts.STATES)
    elif receipt.state:
        write([receipt.state], format, layouts.STATES)
    for line in market_lines(receipt.market) or [NO_MARKET_HALT] * (receipt.state is None):
        tell(line)
    for warning in receipt.warnings:
        warn(warning)


def _login() -> str:
    with suppress(OSError, KeyError):  # A container's user may have no name.
        return os.environ.get("SUDO_USER") or getpass.getuser()
    raise InputError("your login has no name; give --operator")
