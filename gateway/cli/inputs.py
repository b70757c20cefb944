"""The files named on a command line, read behind a progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from feeds.text.zones import NOTHING_SAID, Reading
from gateway.cli.options import parse, reword
from gateway.cli.output import warn

if TYPE_CHECKING:
    from feeds.market.calendar import Calendar
    from feeds.notice import Notice

_BAR_FROM_BYTES = 1 << 20  # Less is read before a bar could be seen.


class Inputs:
    def __init__(
        self,
        paths: list[str],
        directories: list[str],
        date: str | None,
        calendar: "Calendar | None" = None,
        reading: Reading = NOTHING_SAID,
    ) -> None:
        from feeds.files.reader import InputReader, parse_input
        from feeds.text.dates import parse_date

        self._inputs = [parse_input(path) for path in paths]
        self.warnings: list[str] = []
        self._advance: Callable[[int], None] = lambda size: None
        day = None if date is None else parse("--date", parse_date, date)
        self._reader = InputReader(
            date=day,
            calendar=calendar,
            reading=reading,
            warn=self._warn,
            progress=lambda size: self._advance(size),
        )
        self.listings = [notice for path in directories for notice in self._reader.read_directory(path)]

    @property
    def last_at(self) -> int:
        """The last time in what has been read. A directory's counts only if there is no other."""
        return self._reader.last_at or max((notice.at for notice in self.listings), default=0)

    def notices(self, *, beside_results: bool = False) -> Iterator["Notice"]:
        """`beside_results` says that results are printed meanwhile, so that a bar on the same screen would tear."""
        sizes = [each.size() for each in self._inputs]
        total = None if None in sizes else sum(filter(None, sizes))
        with progress(total, hidden=beside_results and sys.stdout.isatty()) as self._advance:
            for each in self._inputs:
                yield from self._reader.read(each)

    def _warn(self, text: str) -> None:
        self.warnings.append(reword.get()(text))
        warn(self.warnings[-1])


@contextmanager
def progress(total_bytes: int | None, *, hidden: bool = False) -> Iterator[Callable[[int], None]]:
    if hidden or not sys.stderr.isatty() or (total_bytes is not None and total_bytes < _BAR_FROM_BYTES):
        yield lambda size: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    columns = "Reading", BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total_bytes)
        yield lambda size: bar.advance(task, size)
