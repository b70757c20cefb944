"""`status` and `watch`: the commands that ask a running gateway."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from feeds.errors import InputError
from feeds.market.times import SECOND
from gateway.cli import layouts, options
from gateway.cli.output import Format, say, show, warn, write
from gateway.cli.remote_options import Config, StateDir, TokenFile, Url, failing_as_1
from haltstate import Heartbeat, Why

if TYPE_CHECKING:
    from gateway.cli.http_client import Remote
    from gateway.web.types import JudgedState

MAY_NOT_TRADE = 3


def status(
    symbols: Annotated[
        list[str] | None, typer.Argument(metavar="[SYMBOL]...", help="Default: all that are not trading.")
    ] = None,
    venue: Annotated[
        list[str] | None, typer.Option(metavar="MIC", help="Whether this venue may trade them. Repeatable.")
    ] = None,
    require_complete: Annotated[
        bool, typer.Option("--require-complete", help="Say no if a halt may have been missed.")
    ] = False,
    every: Annotated[
        bool, typer.Option("--all", help="Give a row to each symbol that a market-wide halt stops.")
    ] = False,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: StateDir = None,
    url: Url = None,
    token_file: TokenFile = None,
) -> None:
    """What is halted now. With symbols, exits 0 only if every one may trade, and 3 if any may not."""
    from urllib.parse import quote, urlencode

    from feeds.market.symbols import parse_symbol
    from gateway.cli.http_client import locate
    from gateway.web.types import JudgedState
    from gateway.web.venues import parse_venue, unheard_of

    if not symbols and (venue or require_complete):
        raise InputError(f"{'--venue' if venue else '--require-complete'} needs a symbol")
    names = dict.fromkeys(quote(parse_symbol(typed), safe="") for typed in symbols or ())
    mics = dict.fromkeys(options.parse("--venue", parse_venue, typed) for typed in venue or ())
    strict = {"require_complete": "true"} if require_complete else {}
    queries = [urlencode({"venue": mic} | strict) for mic in mics] or [urlencode(strict)]
    with failing_as_1():
        remote = locate(config, state_dir, url, token_file, write=False)
        if not names:
            return _overview(remote, format, every)
        paths = (f"/v1/state/{name}?{query}".removesuffix("?") for name in names for query in queries)
        answers = [remote.get(path, JudgedState) for path in paths]
    for mic in mics:
        for warning in unheard_of(mic):
            warn(warning)
    if format is Format.TABLE:
        for judged in answers:
            show(_verdict(judged))
    rows = [
        (judged, judged.verdict) for judged in answers if format is not Format.TABLE or judged.halt or judged.venues
    ]
    write(rows, format, layouts.VERDICTS)
    if not all(judged.verdict.may_trade for judged in answers):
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
    with failing_as_1():
        watcher.run(partial(locate, config, state_dir, url, token_file, write=False))


def _overview(remote: "Remote", format: Format, every: bool) -> None:
    from gateway.cli.market_wide import is_only_market_wide, summary
    from gateway.cli.watching import market_lines, troubles
    from gateway.web.types import Overview

    overview, heartbeat = remote.get("/v1/state", Overview), remote.get("/v1/sources", Heartbeat)
    states = sorted((s for s in overview.states if not s.tradable or s.venues), key=lambda state: state.symbol)
    summed = format is Format.TABLE and not every
    shared = {state.symbol: state for state in states if summed and is_only_market_wide(state, overview.market)}
    write((state for state in states if state.symbol not in shared), format, layouts.STATES)
    for line in (*market_lines(overview.market), *summary(shared.values())):
        say(line)
    if shared:
        say("`status --all` lists them.")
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
        Why.INCOMPLETE: "no halt is known, but the gateway may have missed one; see `status`",
        Why.UNKNOWN: "no directory or feed has named this symbol",
    }
    cause = f" ({causes[verdict.why]})" if verdict.why in causes else ""
    if verdict.may_trade:
        return f"{judged.symbol} may trade{where}."
    return f"{judged.symbol} may not trade{where}: {verdict.why}{cause}."
