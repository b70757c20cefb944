"""Reading bytes as the command line reads a file."""

import io

from feeds.formats import file_reader
from feeds.transport.input_file import InputFile
from feeds.transport.input_stream import InputStream
from feeds.wire.decoder import SharedTables


def read_saved(format, content):
    """The notices and the warnings."""
    warnings = []
    file = InputFile(InputStream(io.BytesIO(content), "f", warnings.append, None), "f", None, None, SharedTables())
    return list(file_reader(format).read_file(format, file)), warnings
