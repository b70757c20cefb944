"""The record that an audit command reads, and the sentences that say how far it reaches."""

import time
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from feeds.errors import InputError
from feeds.market.times import SECOND
from feeds.text.zones import NOTHING_SAID, Reading
from gateway.cli import options
from gateway.cli.inputs import Inputs
from gateway.cli.layouts import count
from gateway.cli.output import clock, warn

if TYPE_CHECKING:
    from gateway.audit import AuditRecord
    from gateway.audit.covered_periods import Coverage
    from gateway.audit.review import Review
    from gateway.registry import Rulebook

Sources = Annotated[
    list[str] | None,
    typer.Option("--from", metavar="INPUT", help="Read this in place of the journal, as replay does. Repeatable."),
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Gives the state directory and the rules.")]

_LISTS = "halt pages and lists, which cannot show circuit breakers or venue halts"
ONLY_LISTS = f"The record has only {_LISTS}."


class Opened(NamedTuple):
    record: "AuditRecord"
    rulebook: "Rulebook"
    now: int
    state_dir: Path | None = None  # None for files.
    missing: int | None = 0  # Notices deleted from the journal; see `JournalReader.missing`.
    warnings: Sequence[str] = ()  # What was said while the files were read.


def open_record(
    sources: list[str] | None,
    directories: list[str] | None,
    date: str | None,
    config: Path | None,
    state_dir: Path | None,
    reading: Reading = NOTHING_SAID,
) -> Opened:
    from gateway.audit.record import FileRecord, WithDirectory

    if sources and state_dir:
        raise InputError("--from reads files in place of the journal; leave out --from or --state-dir")
    if date and not sources:
        raise InputError("--date is the date of a capture given with --from; leave it out")
    if reading != NOTHING_SAID and not sources:
        raise InputError("--columns, --date-order and --timezone are for a list given with --from; leave them out")
    rulebook = options.rulebook(config)
    inputs = Inputs(sources or [], directories or [], date, rulebook.calendar, reading)
    if sources:
        notices = list(inputs.notices())
        files = WithDirectory(FileRecord(notices, inputs.last_at), inputs.listings)
        return Opened(files, rulebook, inputs.last_at, warnings=inputs.warnings)

    from gateway.journal import JournalReader, describe_missing

    journal = JournalReader(options.state_dir(state_dir, config))
    if problem := describe_missing(missing := journal.missing()):
        warn(f"{problem}, so this answer may lack halts")
    now = max(time.time_ns(), journal.alive_at() or 0)  # The gateway's clock may be ahead, as the demo's is.
    return Opened(WithDirectory(journal, inputs.listings), rulebook, now, journal.state_dir, missing, inputs.warnings)


def describe_limits(review: "Review") -> Iterator[str]:
    """What the record could not have shown of the trades that it calls clean."""
    from gateway.audit.doubts import Limit

    limited = review.count_limited()
    if review.coverage.only_lists:
        yield ONLY_LISTS
    elif number := limited[Limit.ONLY_LISTS]:
        yield f"For {count(number, 'clean row')}, the record has only {_LISTS}."
    if number := limited[Limit.INCOMPLETE]:
        why = "since a start or a loss, nothing had shown that no halt was missed"
        yield f"For {count(number, 'clean row')}, the record was not complete: {why}."


def describe_extent(coverage: "Coverage") -> str:
    if (period := coverage.period) is None:
        return "The record covers no time."
    return f"The record runs from {clock(period[0])} to {clock((period[1] - 1) // SECOND * SECOND)} ET."


def describe_gaps(days: Sequence[date] | None) -> str:
    if not days:
        return "The period is not covered: no source was heard in it."
    which = str(days[0]) if len(days) == 1 else f"the first {days[0]}, the last {days[-1]}"
    return f"Regular hours are not covered, in whole or in part, on {count(len(days), 'trading day')} ({which})."
