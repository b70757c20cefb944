"""What the gateway has been handed, by the labels on the messages and not by what it made of them."""

from collections import defaultdict
from datetime import time

from feeds.market.times import MILLISECOND, MINUTE, SECOND, new_york, new_york_date
from tests.simulation.market import BREAKER, MOVER, OLD_LISTING, SIP_HALT
from tests.simulation.voices import OFFICIAL, OPERATOR, RELAY, REPORT, SNAPSHOT

CLOCK_LAG = 40 * MILLISECOND  # The most by which a source stamps an event later than its listing market.
NOTICING = 30 * SECOND  # Time for any feed's gap or silence to be found: CTA's silence is 25 s.


class Ledger:
    def __init__(self, clock):
        self._clock = clock
        self.started_at = 0  # When the gateway last started.
        self.day_began_at = 0
        self.page_as_of = 0  # Of the latest page.
        self.days_begun = {}  # By source, when the latest start of day was sent.
        self.days_ended = set()  # The sources whose end of day came.
        self.test_halts = {}  # By symbol, when a test halted it on a feed whose end of day had not come.
        self.freed = set()  # Stops that an operator has lifted in error, and not yet put right.
        self.entered_at = {}  # When an operator last entered each stop, or put its lift right.
        self.listings = []  # Each listing market that the directory has given `MOVER` in turn, or None for none.
        self.breakers = set()  # Stops whose breaker was itself announced.
        # For each stop, then each source and voice: when the last such message was sent.
        self._halted = defaultdict(dict)
        self._ended = defaultdict(dict)
        self._messages = set()
        self._perhaps = set()
        self._perhaps_declared = set()
        self._stamped = {}
        self._confirmed_at = {}  # When an official feed first told of each stop. Its resume may yet be fetched.

    def handed(self, source, message):
        for stops, book in ((message.halts, self._halted), (message.ends, self._ended)):
            for stop in stops:
                key = source, message.voice
                book[stop][key] = max(book[stop].get(key, 0), message.sent_at)
                if message.voice != SNAPSHOT:
                    self._messages.add((source, stop, message.sent_at // SECOND))
        for stop in message.ends:
            self._stamped[stop] = max(self._stamped.get(stop, 0), message.stamped)
        for stop in message.halts if message.voice == OFFICIAL else ():
            self._confirmed_at.setdefault(stop, self._clock.now)
        if message.voice == OPERATOR:
            self.freed = self.freed - set(message.restores) | set(message.frees)
            self.entered_at |= dict.fromkeys(message.halts + message.restores, self._clock.now)
        if source == "page":
            self.page_as_of = message.sent_at
        if message.test_halt and source not in self.days_ended:
            self.test_halts[message.test_halt] = message.sent_at
        if message.ends_day:
            self.days_ended.add(source)
        if message.opens_day and not message.test:
            self.days_begun[source] = message.sent_at
            self.day_began_at = max(self.day_began_at, message.sent_at)
        if message.trips_breaker:
            self.breakers.update(message.halts)

    def half_handed(self, messages):
        """The gateway died while it read these, and may or may not have kept them."""
        self._perhaps.update(stop for message in messages for stop in message.halts)
        self._perhaps_declared.update(stop for each in messages if each.voice == OPERATOR for stop in each.halts)
        self.freed.update(stop for message in messages for stop in message.frees)

    def listed(self, directory):
        if self.listings[-1:] != [market := directory.get(MOVER)]:
            self.listings.append(market)

    def known(self, stop):
        """Any source has told of it, unless that is a relay which has since taken it back."""
        if stop in self.freed:
            return False
        ended = self._ended[stop]
        return any(key[1] != RELAY or at > ended.get(key, 0) for key, at in self._halted[stop].items())

    def heard_of(self, stop):
        return bool(self._halted[stop]) or stop in self._perhaps

    def halted_by_a_test(self, symbol):
        """Such a halt is believed, and holds until the listing market next says that the symbol trades."""
        at = self.test_halts.get(symbol)
        return at is not None and not any(
            voice in (OFFICIAL, SNAPSHOT) and sent_at > at
            for stop, ended in self._ended.items()
            if stop.symbol == symbol and not stop.venue and stop.kind != SIP_HALT
            for (_, voice), sent_at in ended.items()
        )

    def exact(self, stop, source):
        """Whether this source's own halt and resume both came, and not just a later spin or snapshot."""
        return {(source, stop, stop.declared // SECOND), (source, stop, stop.end // SECOND)} <= self._messages

    def page_ends(self, stop):
        return ("page", REPORT) in self._ended[stop]

    def how_ended(self, stop, now):
        """On whose word the gateway must by now have ended this stop, if on anyone's."""
        # A breaker's 15 minutes run from the time that its announcement bears.
        if now < max(stop.end + (CLOCK_LAG if stop.kind == BREAKER else 0), self._stamped.get(stop, 0)):
            return None
        told, ended = self._halted[stop], self._ended[stop]
        if stop.kind == OLD_LISTING:
            relisted = len(self.listings) > 1 and self.listings[0] and self.listings[-1]
            shown = (("page", REPORT) in told or stop in self._perhaps) and not self.page_ends(stop)
            return "the directory" if relisted and not shown else None
        voices = {voice for _, voice in ended}
        if OFFICIAL in voices:
            return "the listing market"
        if OPERATOR in voices:
            return "the operator"
        # A snapshot speaks for every source on a Regulatory Halt, and for its own alone on a venue's.
        alone = stop not in self._perhaps and all((source, SNAPSHOT) in ended for source, _ in told)
        if SNAPSHOT in voices and (alone or not stop.venue):
            return "a snapshot"
        if stop.kind == BREAKER and stop in self.breakers and stop.silent and now > stop.start + 31 * MINUTE:
            return "the rule"
        relayed = stop in self._perhaps or any(voice == RELAY for _, voice in self._halted[stop])
        # One that the listing market restates after that day's end waits for its resume.
        restated = any(at > new_york(new_york_date(stop.start), time(20)) for at in told.values())
        if stop.level == 3 and stop in self.breakers and not (relayed or restated):
            return "the rule"
        declared = stop in self._perhaps_declared or any(voice == OPERATOR for _, voice in told)
        since = max(stop.end, self.started_at, self._confirmed_at.get(stop, 0))
        if REPORT in voices and not (declared or stop.as_pause) and now > since + NOTICING:
            return "the page" if self.page_ends(stop) else "the vendor"
        return None if self.known(stop) or stop in self._perhaps or stop in self.freed else "the relays"
