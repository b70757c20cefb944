"""Follows one stream's sequence numbers across redundant lines, and says which are missing.

The rules:

1. Nothing is buffered. The registry does not care about order, so a packet beyond a gap is used at once and only
   the missing range is kept.
2. A gap that outlasts `reorder` is counted and asked for; one that outlasts `give_up` is lost.
3. A line that lags never goes back on itself; a line that starts again does. So each line has its own high mark.
4. One odd packet moves nothing. A leap, a step back or a strange session starts a candidate numbering, which takes over
   only when more packets bear it out. A reset, and a new packet number 1, take over at once.
5. A packet has a place in the channel's order (rule B6) only when its numbering is certain. A wrong place would
   outrank all that follows it, while a notice with no place is merely ordered by its send time.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import Final, NamedTuple, TypeAlias
from zlib import crc32

from msgspec import Struct
from msgspec.structs import astuple

from feeds.market.times import DAY, MILLISECOND, SECOND
from feeds.source import Counters
from feeds.wire.decoder import RESENT, RESET

# What a packet turned out to be.
NEXT: Final = 0
AHEAD: Final = 1  # Beyond a jump.
RENUMBERED: Final = 2  # The first of a new numbering.
LATE: Final = 3  # It fills a gap.
OLD: Final = 4  # Its numbers have been used.

LEAP = 100_000  # A longer jump needs a second packet to bear it out.
LARGEST = 1 << 62  # A greater number is corrupt, and counting on from it would overflow the saved position.
NEAR = 100  # A number this close to where the former numbering stopped may belong to it.
SETTLE = SECOND  # How long a line must stay behind itself, while no other advances, to have started again.
STEP_BACK_PACKETS = 3
MAX_LAG = 10 * SECOND  # How long a line may go on in a numbering that another has left.
MAX_GAPS = 1024
MAX_LINES = 64

Session: TypeAlias = bytes | int


class SavedStream(Struct, array_like=True):
    session: Session | None
    generation: int
    next: int
    good_at: int
    numbering: int = 0  # Release 0.1.0 saved neither of these.
    wrapped: int = 0


@dataclass(frozen=True, slots=True)
class GapTimeouts:
    """Times are nanoseconds."""

    reorder: int = 20 * MILLISECOND
    retry: int = 250 * MILLISECOND
    give_up: int = 2 * SECOND  # Counted from the last time that the gap shrank.
    longest: int = 1_000_000  # A gap of more messages is lost at once: fetching it would take too long.
    backfill: int = 0  # On first joining at a number up to this, all before it is a gap.


class Gap(NamedTuple):
    stream: int
    session: Session
    first: int
    length: int
    since: int  # When the last packet before it was received.


@dataclass(slots=True)
class _OpenGap:
    first: int
    end: int
    since: int
    touched_at: int
    ask_at: int
    counted: bool = False


@dataclass(slots=True)
class _Candidate:
    session: Session
    first: int
    end: int
    began_at: int
    packets: int = 1
    whole: bool = True


@dataclass(slots=True)
class _Line:
    high: int
    joined_at: int
    behind: bool = False  # Still in the numbering before this one.
    openings: dict[int, int] = field(default_factory=dict)  # By role: checksums of its packet 1 and its last reset.
    candidate: _Candidate | None = None


def next_numbering(previous: int, now: int) -> int:
    """The time keeps it rising when the previous one is forgotten, and the previous one when the clock steps back."""
    return max(previous + 1, now)


class Sequencer:
    def __init__(self, stream: int, timeouts: GapTimeouts, counters: Counters, wrap: int | None = None) -> None:
        self.stream = stream
        self.session: Session | None = None
        self.position = 0  # The next number expected.
        self.good_at = 0  # When a packet last reached the position.
        self.open_gaps: list[_OpenGap] = []
        self._generation = 0  # Counts the times that the numbers began again.
        self._numbering = 0  # As in a notice's position. 0 until the first packet.
        self._wrapped = 0  # How many numbers this numbering used before its last wrap.
        self._former_numbering = (0, 0)  # The same two, of the numbering before.
        self._timeouts = timeouts
        self._counters = counters
        self._wrap = wrap
        self._lines: dict[int, _Line] = {}
        self._lost: list[Gap] = []
        self._abandoned: deque[range] = deque(maxlen=64)
        self._former: tuple[Session | None, int] = (None, 0)
        self._renumbered_at = 0
        self._heard_from = 0  # Numbers below this were sent before we joined, and are not missed.
        self._unheard_since: int | None = None

    def accept(self, role: int, session: Session, first: int, count: int, line: int, packet: bytes, now: int) -> int:
        """Account for one packet, and say what it was."""
        state = self._lines.get(line)
        if first > 1 and state and session == self.session and not (role or state.behind):
            if first == self.position:
                self.position = state.high = first + count
                self.good_at = now
                state.candidate = None
                return NEXT
            if first == state.high and first + count <= self.position and not self.open_gaps:  # The slower line's copy.
                state.high = first + count
                state.candidate = None
                return OLD
        if first > LARGEST:
            return OLD
        self._numbering = self._numbering or next_numbering(0, now)
        if self.session is None:
            self._join(role, session, first, now)
        if self._wrap and session == self.session:
            first = self._unwrap(first, self._wrap)
        end = first + count
        if role == RESENT:
            return self._resent(first, end, now) if session == self.session else OLD
        if state is None:
            state = self._add_line(line, first, now)

        opens = (role == RESET or (first == 1 and count > 0)) and self._opens(state, role, packet, now)
        if state.behind and not self._catches_up(state, session, first, opens, now):
            return OLD
        if session != self.session:
            if first > 1 or session == self._former[0]:
                return self._consider(state, session, first, end, now)
            return self._renumber(state, session, end, now)
        if opens and end < state.high and (role == RESET or not self._is_missing(first, end)):
            return self._renumber(state, session, end, now)
        if role == RESET and first >= state.high:
            self._skip_to(first, now)
        if first - self.position > LEAP or (first - self.position > NEAR and self._resumes_former(session, first)):
            return self._consider(state, session, first, end, now)
        if count and first < self._heard_from:
            self._reach_back(first, end, now)
        verdict = self._place(first, end, now)
        if verdict == OLD and end < state.high:
            return self._consider(state, session, first, end, now)
        state.high = max(state.high, end)
        state.candidate = None
        return verdict

    def high_mark(self, line: int, session: Session) -> int | None:
        """For the native scanner, which copies the two cases that open `accept`. None if neither can apply."""
        state = self._lines.get(line)
        return state.high if state and session == self.session and not state.behind else None

    def advance(self, line: int, position: int, good_at: int, high: int) -> None:
        """To where the native scanner has got."""
        state = self._lines[line]
        self.position, self.good_at, state.high, state.candidate = position, good_at, high, None

    def generation(self, line: int, session: Session) -> int:
        """Tells apart the numberings in which one number may be used. This is the one that the line is in."""
        return self._generation - self._is_behind(line, session)

    def locate(self, verdict: int, role: int, session: Session, first: int, line: int) -> tuple[int, int] | None:
        """The numbering of the packet just accepted, and its first number counted through wraps. None if in doubt."""
        if self._is_behind(line, session):
            numbering, wrapped = self._former_numbering
            certain = session == self._former[0] and abs(first - self._former[1]) <= LEAP and numbering
            fits_both = session == self.session and abs(first - self.position) <= NEAR
            return (numbering, wrapped + first) if certain and not fits_both else None
        if self._wrap and first - self.position > self._wrap - LEAP:
            first -= self._wrap
        if session != self.session or first > self.position:
            return None
        if verdict == OLD and role != RESENT and not self._was_abandoned(first, first + 1):
            return None  # New bytes under a used number: the numbers may have begun again.
        return self._numbering, self._wrapped + first

    def poll(self, now: int) -> tuple[list[Gap], list[Gap]]:
        """The gaps to ask for now, and those lost since the last call."""
        for state in self._lines.values():
            candidate = state.candidate
            if candidate and self._is_onward(candidate) and self.good_at <= candidate.began_at <= now - SETTLE:
                self._adopt(state, candidate, now)
        wanted = []
        for gap in self.open_gaps[:]:
            if now < gap.touched_at - SECOND:  # The clock was stepped back.
                gap.touched_at = gap.ask_at = now
            if now - gap.touched_at >= self._timeouts.give_up or gap.end - gap.first > self._timeouts.longest:
                self._give_up(gap)
            elif now >= gap.ask_at:
                self._count(gap)
                gap.ask_at = now + self._timeouts.retry
                wanted.append(self._gap(gap))
        lost, self._lost = self._lost, []
        return wanted, lost

    def finish(self) -> list[Gap]:
        """No more will come: every open gap is lost."""
        for gap in self.open_gaps[:]:
            self._give_up(gap)
        lost, self._lost = self._lost, []
        return lost

    def save(self) -> SavedStream:
        """The position up to which nothing is missing, so that an open gap is found again after a restart."""
        gap = self.open_gaps[0] if self.open_gaps else None
        position, good_at = (gap.first, gap.since) if gap else (self.position, self.good_at)
        return SavedStream(self.session, self._generation, position, good_at, self._numbering, self._wrapped)

    def restore(self, saved: SavedStream) -> None:
        self.session, self._generation, self.position, self.good_at, self._numbering, self._wrapped = astuple(saved)

    def _is_behind(self, line: int, session: Session) -> bool:
        state = self._lines.get(line)
        return bool(state and state.behind) or self.session != session == self._former[0]

    def _join(self, role: int, session: Session, first: int, now: int) -> None:
        self.session, self.good_at = session, now
        self.position = 1 if role != RESET and first <= self._timeouts.backfill else first
        # What came before we joined is as old as the session may be, and so is the outage if it cannot be fetched.
        self._unheard_since = max(now - DAY, 1) if self.position < first else None
        self._heard_from = self.position

    def _reach_back(self, first: int, end: int, now: int) -> None:
        """Packet number 1 starts a spin, which would pass for whole if what lies between were no gap."""
        if first == 1 and end < self._heard_from:
            self._open(end, self._heard_from, now)
            self.open_gaps.sort(key=lambda gap: gap.first)
        if first == 1 or end >= self._heard_from:
            self._heard_from = first

    def _add_line(self, line: int, first: int, now: int) -> _Line:
        if len(self._lines) >= MAX_LINES:
            del self._lines[next(iter(self._lines))]
        # The first line heard stands where the stream stood, which matters when that was restored.
        state = _Line(min(first, self.position), now) if self._lines else _Line(self.position, min(now, self.good_at))
        self._lines[line] = state
        return state

    def _unwrap(self, first: int, wrap: int) -> int:
        if first - self.position > wrap - LEAP:
            return first - wrap
        if self.position - first > wrap - LEAP:
            self.position -= wrap
            self._wrapped += wrap
            self._heard_from = 0
            for gap in self.open_gaps:
                gap.first -= wrap
                gap.end -= wrap
            for state in self._lines.values():
                state.high -= wrap
        return first

    def _opens(self, state: _Line, role: int, packet: bytes, now: int) -> bool:
        """Whether a reset, or a packet number 1, is news on its line."""
        known, state.openings[role] = state.openings.get(role), crc32(packet)
        if known is not None:
            return known != state.openings[role]
        # Just after joining, number 1 may merely have been overtaken.
        return role == RESET or now - state.joined_at >= SETTLE or state.high > LEAP

    def _catches_up(self, state: _Line, session: Session, first: int, opens: bool, now: int) -> bool:
        """Whether a line that was left in the former numbering has come over."""
        nearer = abs(first - self.position) < abs(first - state.high)
        arrived = session == self.session and (opens or nearer or session != self._former[0])
        if arrived or abs(now - self._renumbered_at) > MAX_LAG:
            state.behind, state.high = False, min(first, self.position)
        return not state.behind

    def _place(self, first: int, end: int, now: int) -> int:
        verdict = LATE if self.open_gaps and first < self.position and self._fill(first, end, now) else OLD
        if first > self.position:
            self._open(self.position, first, now, self._unheard_since if self.position == 1 else None)
            verdict = AHEAD
        elif end > self.position or first == self.position:
            verdict = NEXT
        else:
            return verdict
        self.position, self.good_at = end, now
        return verdict

    def _resent(self, first: int, end: int, now: int) -> int:
        if first > self.position:
            return AHEAD  # The lines will show the gap, if there is one.
        verdict = self._place(first, end, now)
        return LATE if verdict == OLD and self._was_abandoned(first, end) else verdict

    def _was_abandoned(self, first: int, end: int) -> bool:
        return any(lost.start < end and first < lost.stop for lost in self._abandoned)

    def _skip_to(self, first: int, now: int) -> None:
        """An upward reset. If another line lost it, the jump has already been taken for a gap."""
        self.position = max(self.position, first)
        for gap in self.open_gaps:
            if gap.first <= first <= gap.end:
                self._fill(gap.first, first, now)
                return

    def _consider(self, state: _Line, session: Session, first: int, end: int, now: int) -> int:
        candidate = state.candidate
        if candidate and candidate.session == session and candidate.end <= first <= candidate.end + LEAP:
            candidate.whole &= first == candidate.end
            candidate.end = end
            candidate.packets += 1
        elif not (candidate and candidate.session == session and candidate.first <= first < candidate.end):
            candidate = state.candidate = _Candidate(session, first, end, now)
        if self._is_onward(candidate):
            return self._adopt(state, candidate, now) if candidate.packets > 1 else AHEAD
        if candidate.packets >= STEP_BACK_PACKETS and now - max(candidate.began_at, self.good_at) >= SETTLE:
            return self._adopt(state, candidate, now)
        return OLD

    def _resumes_former(self, session: Session, first: int) -> bool:
        return session == self._former[0] and abs(first - self._former[1]) <= NEAR

    def _is_onward(self, candidate: _Candidate) -> bool:
        if candidate.session == self.session:
            return candidate.first > self.position
        return candidate.session != self._former[0]

    def _adopt(self, state: _Line, candidate: _Candidate, now: int) -> int:
        since, same = self.good_at, candidate.session == self.session
        leaps = same and candidate.first > self.position
        if (
            self._resumes_former(candidate.session, candidate.first)
            and now - self._renumbered_at <= MAX_LAG
            and (leaps or not same)
        ):
            start = self._former[1]  # What took over was a corrupt packet.
        elif same and self._was_abandoned(candidate.first, candidate.first + 1):
            start = candidate.first  # The jump over this gap was a corrupt number.
        else:
            start = self.position if leaps else 1
        if leaps:
            self.position = state.high = candidate.end
            self.good_at, state.candidate = now, None
        else:
            self._renumber(state, candidate.session, candidate.end, now)
        end = candidate.first if candidate.whole else candidate.end
        if start < end:
            self._open(start, end, now, since)
        return AHEAD if leaps else RENUMBERED

    def _renumber(self, state: _Line, session: Session, end: int, now: int) -> int:
        for gap in self.open_gaps[:]:
            self._give_up(gap)
        for other in self._lines.values():
            other.behind, other.candidate = other is not state, None
        self._former = (self.session, self.position)
        self.session, self.position, state.high = session, end, end
        self.good_at = self._renumbered_at = now
        self._generation += 1
        self._former_numbering = (self._numbering, self._wrapped)
        self._numbering, self._wrapped = next_numbering(self._numbering, now), 0
        self._heard_from = 0
        self._unheard_since = None
        self._abandoned.clear()
        return RENUMBERED

    def _open(self, first: int, end: int, now: int, since: int | None = None) -> None:
        self.open_gaps.append(_OpenGap(first, end, since or self.good_at, now, now + self._timeouts.reorder))
        self._trim()

    def _is_missing(self, first: int, end: int) -> bool:
        return any(gap.first < end and first < gap.end for gap in self.open_gaps)

    def _fill(self, first: int, end: int, now: int) -> bool:
        if first == end or not self._is_missing(first, end):
            return False
        open_gaps = []
        for gap in self.open_gaps:
            if end <= gap.first or gap.end <= first:
                open_gaps.append(gap)
                continue
            if gap.first < first:
                open_gaps.append(_OpenGap(gap.first, first, gap.since, gap.touched_at, gap.ask_at, gap.counted))
            if end < gap.end:
                # An answer holds only what fits in a datagram, so the rest is asked for at once.
                open_gaps.append(
                    _OpenGap(end, gap.end, gap.since, now, now if gap.counted else gap.ask_at, gap.counted)
                )
        self.open_gaps = open_gaps
        self._trim()
        return True

    def _trim(self) -> None:
        if len(self.open_gaps) > MAX_GAPS:
            self._give_up(self.open_gaps[0])

    def _count(self, gap: _OpenGap) -> None:
        if not gap.counted:
            gap.counted = True
            self._counters.gaps += 1

    def _give_up(self, gap: _OpenGap) -> None:
        self._count(gap)
        self._counters.unfilled_gaps += 1
        self.open_gaps.remove(gap)
        self._abandoned.append(range(gap.first, gap.end))
        if len(self._lost) < MAX_GAPS:
            self._lost.append(self._gap(gap))

    def _gap(self, gap: _OpenGap) -> Gap:
        first = gap.first + (self._wrap or 0) if gap.first < 1 else gap.first
        return Gap(self.stream, self.session or 0, first, gap.end - gap.first, gap.since)
