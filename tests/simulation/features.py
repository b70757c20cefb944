"""What a seed may hold besides the plain day, and the dates on which it plays."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from random import Random

from feeds.market.times import new_york

NIGHT, WEEKEND, STAMPS, OPERATOR, SNAPSHOTS, VENDOR, CAUSES, LISTING_CHANGES = FEATURES = (
    "night",  # The 23-hour day.
    "weekend",  # Or a holiday, with a test cycle on the SIPs' lines.
    "stamps",  # Action times that mislead, and action codes that are not known.
    "operator",
    "snapshots",
    "vendor",
    "causes",  # A pause that becomes another halt, or is held overnight.
    "listings",  # A symbol that moves, leaves or is reused.
)
SHARE = 0.35  # Of the seeds that have each.

_WEEKDAYS = {False: (date(2026, 3, 2), date(2026, 3, 3)), True: (date(2026, 12, 14), date(2026, 12, 15))}
_BREAKS = {
    False: ((date(2026, 3, 6), date(2026, 3, 9)), (date(2026, 4, 2), date(2026, 4, 6))),
    True: (
        (date(2026, 12, 11), date(2026, 12, 14)),
        (date(2026, 12, 31), date(2027, 1, 4)),
        (date(2027, 1, 15), date(2027, 1, 19)),
    ),
}


class Features(frozenset):
    """They draw from a generator of their own, so a new one leaves each seed's plain day as it was."""

    def __new__(cls, seed, chosen=None):
        chance = Random(f"features of {seed}")
        drawn = [name for name in FEATURES if chance.random() < SHARE]
        features = super().__new__(cls, drawn if chosen is None else chosen)
        features.chance = chance
        return features

    def sometimes(self, feature, share):
        return feature in self and self.chance.random() < share

    def between(self, first, last):
        return self.chance.randrange(first, last, 1000)

    def days(self):
        night = NIGHT in self
        return Days(*(self.chance.choice(_BREAKS[night]) if WEEKEND in self else _WEEKDAYS[night]), night)


@dataclass(frozen=True)
class Days:
    """Two trading days in a row, with their hours written out and not taken from the gateway's calendar."""

    first: date
    second: date
    night: bool

    def today(self, hour, minute=0):
        return new_york(self.first, time(hour, minute))

    def tomorrow(self, hour, minute=0):
        return new_york(self.second, time(hour, minute))

    def eve(self, hour, minute=0):
        """On the evening before the second day."""
        return new_york(self.second - timedelta(1), time(hour, minute))

    def day_off(self, hour, minute=0):
        return new_york(self.first + timedelta(1), time(hour, minute))

    @property
    def dawn(self):
        return new_york(self.first - timedelta(1), time(20, 30)) if self.night else self.today(3, 30)

    @property
    def end(self):
        """By when the gateway has begun to forget the first day."""
        return self.tomorrow(20)

    @property
    def morning_spins(self):
        return self.today(3, 55), self.tomorrow(3, 55)

    @property
    def spins(self):
        if not self.night:
            return self.morning_spins
        return new_york(self.first - timedelta(1), time(20, 45)), self.eve(20, 45)
