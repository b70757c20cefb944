"""DBN files as input files."""

import io
from collections.abc import Iterator
from importlib.util import find_spec

from feeds.errors import InputError
from feeds.notice import Notice
from feeds.transport.input_file import InputFile


def detect(head: bytes) -> str | None:
    return "dbn" if head.startswith(b"DBN") and b"\x01" <= head[3:4] <= b"\x08" else None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    stream = file.stream
    if find_spec("databento_dbn") is None:
        raise InputError(f"{stream.name} is a DBN file, which needs an extra: pip install 'halt-gateway[dbn]'")
    from feeds.databento import dbn

    return dbn.read(
        io.BufferedReader(stream), name=stream.name, source=format, calendar=file.bands.calendar, warn=stream.warn
    )
