"""Rule G1: heartbeats on retransmission and refresh groups are no sign of life, and take no part in sequencing.

On some feeds those heartbeats look like the live ones, and only a line's messages show what it is. A quiet feed sends
none for a while, so until then the first line that is heard is presumed to be live.
"""

from feeds.wire.sequencer import LEAP, SavedStream, Sequencer


class LiveLines:
    def __init__(self) -> None:
        self.known: set[int] = set()  # The lines that have carried original messages.
        self._side: set[int] = set()  # Those that have carried others first.
        self._presumed: int | None = None
        self._before: SavedStream | None = None  # Where the stream stood before a line was presumed.

    def note_side(self, line: int) -> None:
        self._side.add(line)

    def counts_heartbeat(self, sequencer: Sequencer, number: int, line: int) -> bool:
        """For a line that is not `known`."""
        if self.known or line in self._side:
            return False
        continues = sequencer.session is None or 0 <= number - sequencer.position <= LEAP
        if self._presumed is None and continues:
            self._presumed, self._before = line, sequencer.save()
        return line == self._presumed or (self._presumed is not None and number == sequencer.position)

    def note_original(self, sequencer: Sequencer, first: int, line: int) -> SavedStream | None:
        """If this shows that the wrong line was presumed, returns where the stream must be put back to."""
        doubtful = not self.known and self._presumed not in (None, line)
        self.known.add(line)
        behind = first < sequencer.position and not any(gap.first <= first for gap in sequencer.open_gaps)
        misled = behind or first - sequencer.position > LEAP
        return self._before if doubtful and misled else None
