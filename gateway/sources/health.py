"""One source's health. No I/O and no clock: every method is given the time.

Two questions have separate answers:

- *Is it up?* Up sources give coverage, and the journal records each change. A source is down until first heard, after
  a failure, and when it falls silent while its own hours or the trading day are running. Between trading days it
  keeps the standing that it had, since a closed feed has nothing to announce. Its own hours are its market's, and the
  time from its Start of Day to its End of Day (rule H3).
- *Is it healthy?* This is the alarm. Being down raises it only in the source's own hours; lost messages always do.
"""

from collections import deque
from typing import NamedTuple

from feeds.market.calendar import Calendar
from feeds.market.schedule import DAY, Schedule
from feeds.market.times import MINUTE, SECOND

LOSS_ALARM = 5 * MINUTE  # Several scrapes, and long enough for a person to open the board.
TRANSIT = SECOND // 10
NOT_HEARD = "not heard yet"

_TRADING_DAY = Schedule(DAY)


def outage_start(last_heard: int) -> int:
    """The earliest time that a page could give for a resume that was lost after this, which must count as down (A4).

    A message takes a moment to arrive, and pages drop fractions: one lost at 10:05:01.001 may be there as 10:05:00.
    """
    return max((last_heard - TRANSIT) // SECOND * SECOND, 0)


class Transition(NamedTuple):
    """A `source_up` or `source_down` for the journal."""

    up: bool
    at: int
    why: str | None = None


class _Down(NamedTuple):
    """The times of the downs that the journal has open."""

    first: int
    last: int


class Health:
    def __init__(self, schedule: Schedule, silence: int, calendar: Calendar, now: int) -> None:
        self.up = False
        self.last_heard_at: int | None = None
        self.expected_until = 0
        self.transitions: list[Transition] = []  # The caller takes them.
        self._schedule = schedule
        self._silence = silence
        self._calendar = calendar
        self._quiet_since = now
        self._why_down = NOT_HEARD
        self._fault_until = 0
        self._loss = ""
        self._loss_until = 0
        self._unmended = False
        self._down: _Down | None = None  # None also before the first up: that down is the daemon's to journal.
        self._ups: deque[int] = deque(maxlen=256)

    def heard(self, now: int) -> None:
        self.last_heard_at = self._quiet_since = now
        if not self.up:
            self.up = True
            self._fault_until = 0
            self._record_up(now)

    def failed(self, why: str, *, fault_until: int = 0) -> None:
        """A fault on our own side is an alarm at any hour, until `fault_until` or the next word from the source."""
        self._why_down = why
        self._fault_until = fault_until
        if self.up and self.last_heard_at is not None:
            self.up = False
            self._record_down(self.last_heard_at, why)

    def lost(self, since: int, why: str, now: int) -> None:
        """The next tick closes the interval, so a storm of gaps makes a few notices a second."""
        self._unmended = True
        self._loss, self._loss_until = why, now + LOSS_ALARM
        self._record_down(min(since, now), why)

    def mended(self) -> None:
        self._unmended = False

    def dropped(self, why: str, now: int) -> None:
        """The other line may have had what the kernel dropped; if not, a gap follows. So the interval is empty."""
        if now >= self._loss_until or not self._unmended:  # An unfilled gap is the worse news.
            self._loss = why
        self._loss_until = now + LOSS_ALARM
        if self.up and self._down is None:
            at = max(now, self._ups[-1] + 1)
            self._down = _Down(at, at)
            self.transitions.append(Transition(False, at, why))
            self._record_up(now)

    def tick(self, now: int) -> None:
        watched = not self.idle(now) or _TRADING_DAY.includes(now, self._calendar)
        # A night session opens on feeds that are already running, so one that is silent by then is dead.
        excused = not watched and not self._calendar.has_night_session(self._calendar.trade_date(now))
        if excused or now < self._quiet_since:  # The latter is a clock that stepped back.
            self._quiet_since = now
        elif watched and self.up and 0 < self._silence < now - self._quiet_since:
            self.failed(f"silent for more than {self._silence / SECOND:g} s")
        if self.up and self._down is not None:
            self._record_up(now)

    def idle(self, now: int) -> bool:
        return now >= self.expected_until and not self._schedule.includes(now, self._calendar)

    def problem(self, now: int) -> str | None:
        if not self.up and (now < self._fault_until or not self.idle(now)):
            return self._why_down
        return self._loss if now < self._loss_until else None

    def _record_up(self, now: int) -> None:
        at = now if self._down is None else max(now, self._down.last + 1)
        self._down = None
        self._ups.append(at)
        self.transitions.append(Transition(True, at))

    def _record_down(self, since: int, why: str) -> None:
        since = outage_start(since)
        times = []
        while self._ups and self._ups[-1] >= since:  # Every up since then was premature, so each is undone.
            times.append(self._ups.pop() + 1)
        if self._down is None or since < self._down.first:
            times.append(since)
        self.transitions += [Transition(False, at, why) for at in reversed(times)]
        times += self._down or ()
        self._down = _Down(min(times), max(times))
