"""`history`, `explain` and `check-trades`."""

import gc
import os
import shutil
import sys
import tempfile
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
from feeds.text.dates import DateOrder, parse_date, parse_zone
from gateway.cli import layouts, options
from gateway.cli.audit_record import (
    ONLY_LISTS,
    Config,
    Sources,
    describe_extent,
    describe_gaps,
    describe_limits,
    open_record,
)
from gateway.cli.layouts import count
from gateway.cli.output import Format, clock, say, show, warn, write

if TYPE_CHECKING:
    from gateway.audit.review import Review, UnjudgedRow

_EXAMPLES = 5  # Of the rows that could not be judged, for each cause.
_FOR_LISTS = "As the option without list-, for a list of halts given with --from."


class Show(StrEnum):
    FINDINGS = auto()
    UNJUDGED = auto()


def history(
    symbol: Annotated[str | None, typer.Argument(help="Default: every symbol.", show_default=False)] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out halts that had ended by then.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out halts that began after this time or date.")
    ] = None,
    began: Annotated[bool, typer.Option("--began", help="Leave out halts that began before --since.")] = False,
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    columns: options.ListColumns = None,
    date_order: options.ListDateOrder = None,
    timezone: options.ListZone = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """List halts, with their official start, first notice, end and basis."""
    from gateway import audit
    from gateway.audit.history import history_coverage

    symbol = symbol if symbol in (None, ALL) else parse_symbol(symbol)
    first = None if since is None else options.parse("--since", parse_time, since)
    last = None if until is None else options.parse("--until", parse_until, until)
    if first is not None and last is not None and first > last:
        raise InputError("--since is later than --until")
    reading = options.list_reading(columns, date_order, timezone)
    record, rulebook, now, *_ = open_record(sources, directory, date, config, state_dir, reading)
    halts = audit.history(record, rulebook, now, symbol, first, last, began=began)
    write(halts, format, layouts.HALTS)
    coverage, days_lacking, named = history_coverage(record, rulebook, now, symbol, first, last, found=bool(halts))
    if days_lacking != []:
        say(f"{describe_gaps(days_lacking)} {describe_extent(coverage)}")
    elif not halts and format is Format.TABLE:
        say("No halts.")
    if coverage.only_lists and (format is Format.TABLE or symbol == ALL):
        say(ONLY_LISTS)
    if symbol not in (None, ALL) and not named:
        warn(f"no source has named {symbol}")


def explain(
    symbol: Annotated[str, typer.Argument(show_default=False)],
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Default: now, or the last time in the input.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave earlier steps out of the list.")] = None,
    sources: Sources = None,
    directory: options.Directories = None,
    date: options.Date = None,
    columns: options.ListColumns = None,
    date_order: options.ListDateOrder = None,
    timezone: options.ListZone = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """Show every notice heard for a symbol, what came of it, and the rule that decided."""
    from gateway import audit

    symbol = parse_symbol(symbol)
    asked_at = None if at is None else options.parse("--at", parse_time, at)
    first = None if since is None else options.parse("--since", parse_time, since)
    reading = options.list_reading(columns, date_order, timezone)
    record, rulebook, now, *_ = open_record(sources, directory, date, config, state_dir, reading)
    explanation = audit.explain(
        record, rulebook, symbol, now if asked_at is None else asked_at, first, journal=not sources
    )
    write(explanation.steps, format, layouts.STEPS, empty="No notices.")
    outcome = layouts.describe_explanation(explanation)
    if format is not Format.TABLE:
        say(outcome)
        return
    cited = sorted({f"{step.rule}: {step.citation}" for step in explanation.steps if step.rule})
    for line in ("", *cited, "", outcome) if cited else (outcome,):
        show(line)
    if explanation.only_lists:
        say(ONLY_LISTS)


def check_trades(
    path: Annotated[str, typer.Argument(metavar="TRADES", help="- is standard input.", show_default=False)],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD=COLUMN,...", help="Names or numbers of symbol, time, date, venue and other columns."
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
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page to print or hand over.")
    ] = None,
    sources: Sources = None,
    directory: options.Directories = None,
    date: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="Of trades that have only times, or of a capture.")
    ] = None,
    list_columns: Annotated[str | None, typer.Option(metavar="FIELD=COLUMN,...", help=_FOR_LISTS)] = None,
    list_date_order: Annotated[DateOrder | None, typer.Option(case_sensitive=False, help=_FOR_LISTS)] = None,
    list_timezone: Annotated[str | None, typer.Option(metavar="ZONE", help=_FOR_LISTS)] = None,
    format: options.OutputFormat = Format.TABLE,
    config: Config = None,
    state_dir: options.StateDir = None,
) -> None:
    """List the trades that fell inside a halt."""
    _tune_for_large_files()
    from gateway.audit.review import Review
    from gateway.audit.trades import Reading, parse_columns, read_trades
    from gateway.cli.report import Report

    reading = Reading(
        {} if columns is None else options.parse("--columns", parse_columns, columns),
        date_order,
        None if timezone is None else options.parse("--timezone", parse_zone, timezone),
        None if date is None else options.parse("--date", parse_date, date),
    )
    name = "standard input" if path == "-" else path
    writer = None if report is None else Report(report)
    with _seekable(path) as stream:
        if writer:
            writer.add_trades(name, stream)
        trades = read_trades(stream, name, reading)
    with options.renamed_for_lists():
        of_lists = options.list_reading(list_columns, list_date_order, list_timezone)
        opened = open_record(sources, directory, date if sources else None, config, state_dir, of_lists)
    review = Review(trades, opened.record, opened.rulebook, opened.now)
    if show is Show.FINDINGS:
        write(review.findings(), format, layouts.FINDINGS)
    else:
        write(review.unjudged(), format, layouts.UNJUDGED)
    found, unjudged = _summarize(review, examples=_EXAMPLES if show is Show.FINDINGS else 0)
    if writer:
        writer.write(review, opened, sources or [], directory or [], config)
    if (fail_on_findings and found) or (fail_on_unjudged and (unjudged or opened.missing)):
        raise typer.Exit(1)


def _tune_for_large_files() -> None:
    """Settings of the whole process. None changes a result. Call it before numpy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Or numpy starts an idle thread for each core, which spins.
    gc.set_threshold(100_000)  # What a review builds is kept, so frequent searches for garbage find none.
    # Having freed this much at once, glibc keeps each block's memory for the next. See M_MMAP_THRESHOLD in mallopt(3).
    bytes(30 << 20)


def _summarize(review: "Review", examples: int) -> tuple[int, int]:
    """Say what was read and what came of it. Returns the numbers of findings and of rows not judged."""
    trades, findings = review.trades, review.count_findings()
    causes: Counter[str] = Counter()
    firsts: defaultdict[str, list[UnjudgedRow]] = defaultdict(list)
    for row in review.unjudged():
        causes[row.cause] += 1
        if causes[row.cause] <= examples:
            firsts[row.cause].append(row)

    for sentence in trades.describe():
        say(sentence)
    for warning in trades.warnings:
        warn(warning)
    rows, found, unjudged, apart = trades.rows, findings.total(), causes.total(), trades.count_apart().total()
    kinds = f" ({', '.join(f'{number:,} {kind}' for kind, number in sorted(findings.items()))})" if found else ""
    clean = rows - found - unjudged - apart
    others = f", {apart:,} counted apart" if apart else ""
    say(f"{count(rows, 'row')}: {count(found, 'finding')}{kinds}, {clean:,} clean, {unjudged:,} not judged{others}.")
    for each in trades.apart.values():
        say(f"{count(each.count, 'row')} counted apart, {each.kind}: {each.why} (first on line {each.first_line})")
    for sentence in describe_limits(review):
        say(sentence)
    for cause, number in causes.items():
        say(f"{count(number, 'row')} not judged, {cause}{':' if examples else ''}")
        for row in firsts[cause]:
            trade = f"{row.symbol} at {clock(row.time)} ET: " if row.symbol else ""
            say(f"  line {row.line}: {trade}{row.detail}")
    if "not_covered" in causes:
        say(describe_extent(review.coverage))
    if examples and max(causes.values(), default=0) > examples:
        say("--show unjudged lists them all.")
    return found, unjudged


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
