"""Simulated time, and the record of what happened in it."""

from collections import Counter
from heapq import heappop, heappush
from itertools import count

from feeds.market.times import SECOND, new_york_datetime


def show(at):
    return f"{new_york_datetime(at):%a %H:%M:%S}.{at % SECOND // 1000:06}"


class Clock:
    """Time jumps from one event to the next, so a quiet hour costs nothing."""

    def __init__(self, now):
        self.now = self._began = now
        self.counts = Counter()
        self._events = []
        self._order = count()
        self._trace = []

    def read(self):
        return self.now

    def seconds(self):
        """As a monotonic clock gives them. A float cannot hold the date as well."""
        return (self.now - self._began) / SECOND

    def at(self, time, action=None, *arguments):
        """With no action, just a moment at which everybody's timers run and the promises are checked."""
        heappush(self._events, (max(time, self.now), next(self._order), action, arguments))

    def after(self, delay, action=None, *arguments):
        self.at(self.now + delay, action, *arguments)

    def events(self):
        while self._events:
            self.now, _, action, arguments = heappop(self._events)
            yield action, arguments

    def note(self, who, *what):
        self._trace.append((self.now, who, what))

    def fault(self, name, *what):
        self.counts[name] += 1
        self.note("FAULT", name, *what)

    def trace(self):
        return [f"{show(at)}  {who:8} {' '.join(map(str, what))}" for at, who, what in self._trace]
