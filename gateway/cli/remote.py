"""`status`, `watch`, `declare` and `lift`: the commands that talk to a running gateway."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from feeds.errors import InputError, cause_and_place
from feeds.market.times import SECOND
from gateway.cli import layouts, options
from gateway.cli.output import Format, clock, say, show, warn, write
from haltstate import Heartbeat, Why

if TYPE_CHECKING:
    from gateway.cli.http_client import Remote
    from gateway.web.types import JudgedState

MAY_NOT_TRADE = 3

_where = partial(typer.Option, rich_help_panel="Which gateway")
Config = Annotated[Path | None, _where("--config", metavar="FILE", help="The gateway's configuration.")]
StateDir = Annotated[Path | None, _where("--state-dir", metavar="DIR", help="Its state directory.")]
Url = Annotated[str | None, _where("--url", metavar="URL", envvar="HALT_GATEWAY_URL", help="Its HTTP address.")]
TokenFile = Annotated[
    Path | None, _where("--token-file", metavar="FILE", help="The token. Or set HALT_GATEWAY_TOKEN to it.")
]

Subject = Annotated[str | None, typer.Argument(metavar="[SYMBOL]", help="A symbol, or '*' with --market or --venue.")]
Market = Annotated[str | None, typer.Option(metavar="MIC", help="With '*': all that this market lists.")]
Venue = Annotated[str | None, typer.Option(metavar="MIC", help="An Operational Halt, on this venue alone.")]
Level = Annotated[int | None, typer.Option(metavar="1|2|3", help="A market-wide circuit breaker. Give no symbol.")]
ValueOutage = Annotated[bool, typer.Option("--value-outage", help="An ETP's indicative value is not published.")]
At = Annotated[str | None, typer.Option(metavar="TIME", help="The official time, New York's. Default: now.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="For the journal: where the market announced it.")]
Operator = Annotated[str | None, typer.Option(metavar="NAME", help="For the journal. Default: your login name.")]


def status(
    symbol: Annotated[str | None, typer.Argument(metavar="[SYMBOL]", help="Default: all that are not trading.")] = None,
    venue: Annotated[str | None, typer.Option(metavar="MIC", help="Whether this venue may trade it.")] = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """What is halted now. With a symbol, exits 0 only if it may trade, and 3 if it may not."""
    from urllib.parse import quote

    from feeds.market.mics import parse_market
    from feeds.market.symbols import parse_symbol
    from gateway.cli.http_client import locate
    from gateway.web.types import JudgedState

    if symbol is None and venue is not None:
        raise InputError("--venue needs a symbol")
    name = None if symbol is None else quote(parse_symbol(symbol), safe="")
    query = "" if venue is None else f"?venue={options.parse('--venue', parse_market, venue)}"
    with _failing_as_1():
        remote = locate(config, state_dir, url, token_file, write=False)
        if name is None:
            return _overview(remote, format)
        judged = remote.get(f"/v1/state/{name}{query}", JudgedState)
    if format is Format.TABLE:
        show(_verdict(judged))
    if format is not Format.TABLE or judged.halt or judged.venues:
        write([(judged, judged.verdict)], format, layouts.VERDICTS)
    if not judged.verdict.may_trade:
        raise typer.Exit(MAY_NOT_TRADE)


def watch(
    symbols: Annotated[list[str] | None, typer.Argument(metavar="[SYMBOL]...", help="Default: every symbol.")] = None,
    format: Annotated[Format, typer.Option(metavar="table|json", case_sensitive=False)] = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """Print what is halted, then each change, until interrupted. Says when it has lost the gateway, and reconnects."""
    from feeds.market.symbols import parse_symbol
    from gateway.cli.http_client import locate
    from gateway.cli.watching import Watcher

    if format is Format.CSV:
        raise InputError("watch has no CSV form; use --format table or json")
    watcher = Watcher({parse_symbol(typed) for typed in symbols or ()}, as_json=format is Format.JSON)
    with _failing_as_1():
        watcher.run(partial(locate, config, state_dir, url, token_file, write=False))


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


@contextmanager
def _failing_as_1() -> Iterator[None]:
    from gateway.cli.http_client import GatewayError

    try:
        yield
    except GatewayError as error:
        say(f"halt-gateway: {error}")
        raise typer.Exit(1) from None


def _overview(remote: "Remote", format: Format) -> None:
    from gateway.cli.watching import market_lines, troubles
    from gateway.web.types import Overview

    overview, heartbeat = remote.get("/v1/state", Overview), remote.get("/v1/sources", Heartbeat)
    states = sorted((s for s in overview.states if not s.tradable or s.venues), key=lambda state: state.symbol)
    write(states, format, layouts.STATES)
    for line in market_lines(overview.market):
        say(line)
    if format is Format.TABLE:
        stopped = layouts.count(sum(not state.tradable for state in states), "symbol")
        healthy = sum(source.healthy for source in heartbeat.sources.values())
        now = (heartbeat.sent_at or 0) // SECOND * SECOND
        say(f"{stopped} not trading{layouts.as_of(now)}. Healthy sources: {healthy} of {len(heartbeat.sources)}.")
    for trouble in troubles(heartbeat).values():
        warn(trouble)


def _verdict(judged: "JudgedState") -> str:
    verdict = judged.verdict
    where = f" on {verdict.venue}" if verdict.venue else ""
    causes: dict[str, str] = {
        Why.STALE: f"the gateway cannot vouch for {judged.listing_market or 'its'} listings now; see `status`",
        Why.UNKNOWN: "no directory or feed has named this symbol",
    }
    cause = f" ({causes[verdict.why]})" if verdict.why in causes else ""
    if verdict.may_trade:
        return f"{judged.symbol} may trade{where}."
    return f"{judged.symbol} may not trade{where}: {verdict.why}{cause}."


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
    from gateway.web.types import Entry, Receipt

    fields["operator"] = _login() if fields["operator"] is None else fields["operator"]
    try:
        entry = msgspec.json.decode(msgspec.json.encode(fields), type=Entry)
    except UnicodeError:
        raise InputError("the entry has bytes that are not text; check the terminal's encoding") from None
    except msgspec.ValidationError as error:
        cause, field = cause_and_place(str(error))
        option = "SYMBOL" if field == "symbol" else f"--{field.replace('_', '-')}"
        length = f"is too long; give at most {cause.split()[-1]} characters" if fields[field] else "is empty"
        raise InputError(f"{option} {length}") from None
    with _failing_as_1():
        receipt = locate(*where, write=True).post(f"/v1/{action}", entry, Receipt)

    tell = show if format is Format.TABLE else say
    recorded = f"Recorded for {clock(receipt.at)} ET, by {entry.operator}."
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
