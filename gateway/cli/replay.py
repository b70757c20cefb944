"""`replay`: files in, answers out."""

from collections.abc import Iterable, Iterator
from enum import StrEnum, auto
from itertools import chain
from typing import Annotated

import typer

from feeds.errors import InputError
from feeds.market.mics import parse_market
from feeds.market.symbols import parse_symbol
from feeds.market.times import parse_time
from feeds.notice import ALL, Notice
from gateway.cli import layouts, options
from gateway.cli.inputs import Inputs
from gateway.cli.output import Format, say, write
from haltstate import Status


class Show(StrEnum):
    STATES = auto()
    HALTS = auto()
    NOTICES = auto()


def replay(
    paths: Annotated[list[str], typer.Argument(metavar="INPUT...", help=options.INPUT_HELP, show_default=False)],
    directory: options.Directories = None,
    show: Annotated[
        Show,
        typer.Option(
            case_sensitive=False, help="States that are not plainly trading, every halt, or what was decoded."
        ),
    ] = Show.STATES,
    symbol: Annotated[
        list[str] | None, typer.Option(metavar="S", help="Just this symbol, trading or not. Repeatable.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The answer at that time. Default: the last time in the input.")
    ] = None,
    known_at: Annotated[str | None, typer.Option(metavar="TIME", help="Use only notices received by then.")] = None,
    venue: Annotated[str | None, typer.Option(metavar="MIC", help="Add that venue's verdict to each state.")] = None,
    date: options.Date = None,
    columns: options.ListColumns = None,
    date_order: options.ListDateOrder = None,
    timezone: options.ListZone = None,
    format: options.OutputFormat = Format.TABLE,
    config: options.RulesConfig = None,
) -> None:
    """Run captures, saved pages or notices through the rules. Needs no broker and writes no journal."""
    from gateway.audit.record import registry_of
    from haltstate.verdict import decide

    symbols = list(dict.fromkeys(options.parse("--symbol", parse_symbol, typed) for typed in symbol or ()))
    asked_at = None if at is None else options.parse("--at", parse_time, at)
    received_by = None if known_at is None else options.parse("--known-at", parse_time, known_at)
    mic = None if venue is None else options.parse("--venue", parse_market, venue)
    if mic and show is not Show.STATES:
        raise InputError("--venue adds a verdict to states; leave out --show or --venue")
    rulebook = options.rulebook(config)
    inputs = Inputs(
        paths, directory or [], date, rulebook.calendar, options.list_reading(columns, date_order, timezone)
    )

    if show is Show.NOTICES:
        notices = _select(inputs.notices(beside_results=True), symbols, asked_at, received_by)
        write(notices, format, layouts.NOTICES, empty="No notices.")
        return

    registry = registry_of(chain(inputs.listings, _select(inputs.notices(), symbols, None, received_by)), rulebook)
    now = inputs.last_at if asked_at is None else asked_at
    if show is Show.HALTS:
        halts = (
            [halt for each in symbols for halt in registry.halts(each, now)]
            if symbols
            else [
                *registry.market_halts(now),
                *(halt for each in registry.symbols() for halt in registry.own_halts(each, now)),
            ]
        )
        halts.sort(key=lambda halt: (halt.started_at, halt.symbol))
        write(halts, format, layouts.HALTS, empty="No halts.")
        return

    plain = set() if symbols else {each for each in registry.symbols() if registry.plainly_trading(each, now)}
    states = [registry.state(each, now) for each in symbols or sorted(set(registry.symbols()) - plain)]
    if not symbols:
        states = [state for state in states if state.status != Status.UNKNOWN]  # First named after that time.
    shown = states if symbols else [state for state in states if not state.tradable or state.venues]
    if mic:
        write([(state, decide(state, mic, rulebook.order_rules)) for state in shown], format, layouts.REPLAYED_VERDICTS)
    else:
        write(shown, format, layouts.STATES)
    for line in layouts.describe_market(registry.market(now)):
        say(line)
    if format is Format.TABLE:
        stopped = sum(not state.tradable for state in states)
        say(f"{stopped:,} of {layouts.count(len(states) + len(plain), 'symbol')} may not trade{layouts.as_of(now)}.")


def _select(notices: Iterable[Notice], symbols: list[str], at: int | None, received_by: int | None) -> Iterator[Notice]:
    wanted = {None, ALL, *symbols}
    for notice in notices:
        late = (at is not None and notice.at > at) or (received_by is not None and notice.received_at > received_by)
        if (not symbols or notice.symbol in wanted) and not late:
            yield notice
