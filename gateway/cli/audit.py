"""`history`, `explain` and `check-trades`."""

import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum, auto
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from feeds.errors import InputError
from feeds.market.symbols import parse_symbol
from feeds.market.times import parse_time, parse_until
from feeds.notice import ALL
from feeds.text.dates import DateOrder, parse_zone
from gateway.cli import layouts, options
from gateway.cli.inputs import Inputs
from gateway.cli.layouts import count
from gateway.cli.output import Format, clock, say, show, warn, write

if TYPE_CHECKING:
    from gateway.audit import AuditRecord
    from gateway.audit.review import Review, UnjudgedRow
    from gateway.registry import Rulebook

_EXAMPLES = 5  # Of the rows that could not be judged, for each cause.

Sources = Annotated[
    list[str] | None,
    typer.Option("--from", metavar="INPUT", help="Read this in place of the journal, as replay does. Repeatable."),
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Gives the state directory and the rules.")]


class Show(StrEnum):
    FINDINGS = auto()
    UNJUDGED = auto()


def history(
    symbol: Annotated[str | None, typer.Argument(help="Default: every symbol.", show_default=False)] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out halts that had ended by then.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out halts that began after this time or date.")
    ] = None,
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """List halts, with their official start, first notice, end and basis."""
    from gateway import audit

    symbol = symbol if symbol in (None, ALL) else parse_symbol(symbol)
    first = None if since is None else options.parse("--since", parse_time, since)
    last = None if until is None else options.parse("--until", parse_until, until)
    if first is not None and last is not None and first > last:
        raise InputError("--since is later than --until")
    record, rulebook, now = _open(sources, directory, date, config, state_dir)
    write(audit.history(record, rulebook, now, symbol, first, last), format, layouts.HALTS, empty="No halts.")
    if symbol not in (None, ALL) and not any(notice.symbol == symbol for notice in record.notices([symbol])):
        warn(f"no source has named {symbol}")


def explain(
    symbol: Annotated[str, typer.Argument(show_default=False)],
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Default: now, or the last time in the input.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave earlier steps out of the list.")] = None,
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """Show every notice heard for a symbol, what came of it, and the rule that decided."""
    from gateway import audit

    symbol = parse_symbol(symbol)
    asked_at = None if at is None else options.parse("--at", parse_time, at)
    first = None if since is None else options.parse("--since", parse_time, since)
    record, rulebook, now = _open(sources, directory, date, config, state_dir)
    explanation = audit.explain(record, rulebook, symbol, now if asked_at is None else asked_at, first)
    write(explanation.steps, format, layouts.STEPS, empty="No notices.")
    outcome = layouts.describe_state(explanation.state, explanation.at)
    if format is not Format.TABLE:
        say(outcome)
        return
    cited = sorted({f"{step.rule}: {step.citation}" for step in explanation.steps if step.rule})
    for line in ("", *cited, "", outcome) if cited else (outcome,):
        show(line)


def check_trades(
    path: Annotated[str, typer.Argument(metavar="TRADES.csv", help="- is standard input.", show_default=False)],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD=COLUMN,...", help="Names or numbers of symbol, suffix, time, date, zone and venue."
        ),
    ] = None,
    date_order: Annotated[DateOrder | None, typer.Option(case_sensitive=False, help="How to read 03/04/2026.")] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of times with no offset. Default: New York; UTC for FIX timestamps."),
    ] = None,
    show: Annotated[
        Show, typer.Option(case_sensitive=False, help="Findings, or every row that could not be judged.")
    ] = Show.FINDINGS,
    fail_on_findings: Annotated[bool, typer.Option("--fail-on-findings", help="Exit 1 if there is a finding.")] = False,
    fail_on_unjudged: Annotated[
        bool, typer.Option("--fail-on-unjudged", help="Exit 1 if a row could not be judged.")
    ] = False,
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """List the trades that fell inside a halt."""
    from gateway.audit.review import Review
    from gateway.audit.trades import Reading, parse_columns, read_trades

    reading = Reading(
        {} if columns is None else options.parse("--columns", parse_columns, columns),
        date_order,
        None if timezone is None else options.parse("--timezone", parse_zone, timezone),
    )
    with _seekable(path) as stream:
        trades = read_trades(stream, "standard input" if path == "-" else path, reading)
    review = Review(trades, *_open(sources, directory, date, config, state_dir))
    if show is Show.FINDINGS:
        write(review.findings(), format, layouts.FINDINGS)
    else:
        write(review.unjudged(), format, layouts.UNJUDGED)
    found, unjudged = _summarize(review, examples=_EXAMPLES if show is Show.FINDINGS else 0)
    if (fail_on_findings and found) or (fail_on_unjudged and unjudged):
        raise typer.Exit(1)


def _summarize(review: "Review", examples: int) -> tuple[int, int]:
    """Say what was read and what came of it. Returns the numbers of findings and of rows not judged."""
    trades, findings = review.trades, review.count_findings()
    causes: Counter[str] = Counter()
    firsts: defaultdict[str, list[UnjudgedRow]] = defaultdict(list)
    for row in review.unjudged():
        causes[row.cause] += 1
        if causes[row.cause] <= examples:
            firsts[row.cause].append(row)

    columns = ", ".join(f"{field}={name}" for field, name in trades.columns.items())
    order = f"; the dates fit only the order {trades.settled_order}" if trades.settled_order else ""
    say(f"Read {columns}{order}.")
    rows, found, unjudged = len(trades.lines) + len(trades.unreadable), findings.total(), causes.total()
    kinds = f" ({', '.join(f'{number:,} {kind}' for kind, number in sorted(findings.items()))})" if found else ""
    clean = rows - found - unjudged
    say(f"{count(rows, 'row')}: {count(found, 'finding')}{kinds}, {clean:,} clean, {unjudged:,} not judged.")
    for cause, number in causes.items():
        say(f"{count(number, 'row')} not judged, {cause}{':' if examples else ''}")
        for row in firsts[cause]:
            trade = f"{row.symbol} at {clock(row.time)} ET: " if row.symbol else ""
            say(f"  line {row.line}: {trade}{row.detail}")
    if "not_covered" in causes:
        period = review.coverage.period
        say(
            f"The record runs from {clock(period[0])} to {clock(period[1] - 1)} ET."
            if period
            else "No source was heard."
        )
    if examples and max(causes.values(), default=0) > examples:
        say("--show unjudged lists them all.")
    return found, unjudged


def _open(
    sources: list[str] | None,
    directories: list[str] | None,
    date: str | None,
    config: Path | None,
    state_dir: Path | None,
) -> tuple["AuditRecord", "Rulebook", int]:
    """The notices, the rules, and the time that counts as now."""
    from gateway.audit.record import FileRecord, WithDirectory

    if sources and state_dir:
        raise InputError("--from reads files in place of the journal; leave out --from or --state-dir")
    if date and not sources:
        raise InputError("--date is the date of a capture given with --from; leave it out")
    rulebook = options.rulebook(config)
    inputs = Inputs(sources or [], directories or [], date, rulebook.calendar)
    record: AuditRecord
    if sources:
        notices = list(inputs.notices())
        record, now = FileRecord(notices, inputs.last_at), inputs.last_at
    else:
        from gateway.journal import JournalReader

        record = JournalReader(options.state_dir(state_dir, config))
        now = max(time.time_ns(), record.alive_at() or 0)  # The gateway's clock may be ahead, as the demo's is.
    return WithDirectory(record, inputs.listings), rulebook, now


@contextmanager
def _seekable(path: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        try:
            stream: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if not stream.seekable():
                piped, stream = stream, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(piped, stream)
            yield stream
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
