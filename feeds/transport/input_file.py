"""What a format's file reader is given."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Protocol

from feeds.market.bands import BandFilter
from feeds.notice import Notice
from feeds.text.zones import NOTHING_SAID, Reading
from feeds.transport.input_stream import InputStream
from feeds.wire.decoder import Decoder, FileFacts, SharedTables


@dataclass(slots=True)
class InputFile:
    stream: InputStream
    path: str
    market: str | None  # As the user named it.
    day: date | None  # From `--date`, or else from the file's name.
    shared: SharedTables
    bands: BandFilter = field(default_factory=BandFilter)  # The run's, with its calendar.
    last_at: int = 0  # The latest time in the file, which its reader raises if that may lie beyond its last notice.
    reading: Reading = NOTHING_SAID  # For a table.

    def decoder(self, decoder_type: type[Decoder], captured_on: date | None = None) -> Decoder:
        """A source is named by its format and market, so that the parts of a rotated capture speak as one."""
        stream, format = self.stream, decoder_type.format
        day = captured_on or self.day
        facts = FileFacts(stream.name, self.path, self.market, day, captured_on is not None, self.shared, stream.warn)
        source = format if self.market in (None, decoder_type.default_market) else f"{format}@{self.market}"
        return decoder_type(source, self.market, bands=self.bands, **decoder_type.file_options(facts))


class FileReader(Protocol):
    """The `saved` module in a format's folder."""

    def detect(self, head: bytes) -> str | None:
        """The format of a file that starts with these bytes, if it is one of this module's."""

    def read_file(self, format: str, file: InputFile) -> Iterator[Notice]:
        """Raises `InputError` for what cannot be read. What is merely incomplete is a warning."""
