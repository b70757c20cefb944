"""`check-trades --report`: one self-contained, printable page that says what was checked, against what, and how."""

import os
import time
from itertools import chain
from pathlib import Path
from typing import IO

from feeds.files.naming import parse_input
from gateway.audit.review import Review
from gateway.cli.audit_record import Opened
from gateway.cli.output import say
from gateway.cli.output_file import check_target, write_whole
from gateway.cli.report.inputs import Checksum, file_checksums, journal_checksum

_BEGINNING = b"<!doctype html><!-- halt-gateway check-trades -->"


class Report:
    def __init__(self, target: Path) -> None:
        """A target that cannot be written is refused now, before any work is done."""
        check_target(target, _BEGINNING, "a report")
        self._target = target
        self._inputs: list[Checksum] = []

    def add_trades(self, name: str, stream: IO[bytes]) -> None:
        self._inputs.append(Checksum.of_stream("Trades", name, stream))

    def write(
        self, review: Review, opened: Opened, sources: list[str], directories: list[str], config: Path | None
    ) -> None:
        from gateway.cli.report.page import render

        inputs = [*self._inputs, *file_checksums("Halts", (parse_input(source).path for source in sources))]
        if opened.state_dir:
            inputs.append(journal_checksum(opened.state_dir, opened.record, review.trades.by_symbol))
        inputs += file_checksums("Directory", directories)
        if configured := config or os.environ.get("HALT_GATEWAY_CONFIG"):
            inputs += file_checksums("Configuration", [str(configured)])
        write_whole(self._target, chain([_BEGINNING], render(review, opened, inputs, time.time_ns())))
        say(f"The report is in {self._target}.")
