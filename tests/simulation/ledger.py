"""What the gateway has been handed, by the labels on the messages and not by what it made of them."""

from collections import defaultdict

from feeds.market.times import MILLISECOND, MINUTE, SECOND
from tests.simulation.market import BREAKER
from tests.simulation.voices import OFFICIAL, PAGE, RELAY

CLOCK_LAG = 40 * MILLISECOND  # The most by which a source stamps an event later than its listing market.
NOTICING = 30 * SECOND  # Time for any feed's gap or silence to be found: CTA's silence is 25 s.


class Ledger:
    def __init__(self):
        self.started_at = 0  # When the gateway last started.
        self.day_began_at = 0
        self.breakers = set()  # Stops whose breaker was itself announced.
        # For each stop, then each source and voice: when the last such message was sent.
        self._halted = defaultdict(dict)
        self._ended = defaultdict(dict)
        self._messages = set()
        self._perhaps = set()

    def handed(self, source, message):
        for stops, book in ((message.halts, self._halted), (message.ends, self._ended)):
            for stop in stops:
                key = source, message.voice
                book[stop][key] = max(book[stop].get(key, 0), message.sent_at)
                self._messages.add((source, stop, message.sent_at // SECOND))
        if message.opens_day:
            self.day_began_at = max(self.day_began_at, message.sent_at)
        if message.trips_breaker:
            self.breakers.update(message.halts)

    def half_handed(self, messages):
        """The gateway died while it read these, and may or may not have kept them."""
        self._perhaps.update(stop for message in messages for stop in message.halts)

    def known(self, stop):
        """Any source has told of it, unless that is a relay which has since taken it back."""
        ended = self._ended[stop]
        return any(key[1] != RELAY or at > ended.get(key, 0) for key, at in self._halted[stop].items())

    def heard_of(self, stop):
        return bool(self._halted[stop]) or stop in self._perhaps

    def exact(self, stop, source):
        """Whether this source's own halt and resume both came, and not just a later spin."""
        return {(source, stop, stop.declared // SECOND), (source, stop, stop.end // SECOND)} <= self._messages

    def page_ends(self, stop):
        return ("page", PAGE) in self._ended[stop]

    def how_ended(self, stop, now):
        """On whose word the gateway must by now have ended this stop, if on anyone's."""
        # A breaker's 15 minutes run from the time that its announcement bears.
        if now < stop.end + (CLOCK_LAG if stop.kind == BREAKER else 0):
            return None
        if any(voice == OFFICIAL for _, voice in self._ended[stop]):
            return "the listing market"
        if stop.kind == BREAKER and stop in self.breakers and stop.silent and now > stop.start + 31 * MINUTE:
            return "the rule"
        relayed = stop in self._perhaps or any(voice == RELAY for _, voice in self._halted[stop])
        if stop.level == 3 and stop in self.breakers and not relayed:
            return "the rule"
        if self.page_ends(stop) and now > max(stop.end, self.started_at) + NOTICING:
            return "the page"
        return None if self.known(stop) or stop in self._perhaps else "the relays"
