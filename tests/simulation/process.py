"""One run of the gateway: its real parts, wired as gateway/daemon.py wires them but with no event loop."""

import os
import shutil
from itertools import count

from msgspec import msgpack
from msgspec.structs import replace

from feeds.directory.changes import Entries, changed_listings, entries_of
from feeds.market.bands import BandFilter
from feeds.notice import DIRECTORY, LISTING_MARKETS, Kind, Notice, Position, Via
from feeds.notices.jsonl import decode_notice
from feeds.transport.wire_feed import WireFeed
from feeds.wire.sequencer import GapTimeouts
from gateway.engine import Engine
from gateway.engine.restart import recover
from gateway.journal import Journal
from gateway.journal.intake import segments
from gateway.mqtt.outbox import Outbox
from gateway.registry import Rulebook
from gateway.sources.coverage import scopes
from gateway.sources.link import SourceLink
from gateway.sources.watch import CoverageWatch
from gateway.web.entries import notice_of, withdrawal_of
from haltstate import Heartbeat, Timestamp, Topics
from tests.simulation.readers import Page, Vendor

RULEBOOK = Rulebook()

AT_REST, BEFORE_WRITE, IN_WRITE, AFTER_WRITE, AFTER_PUBLISH = CRASH_POINTS = (
    "crash at rest",
    "crash before a write",
    "crash in a write",
    "crash after a write",
    "crash after a publish",
)


class Crash(BaseException):
    """SIGKILL. Not an Exception, so that nothing in the gateway can catch it."""


class Process:
    def __init__(self, state_dir, sources, clock, chance):
        self.doom = None  # The crash point at which it is to die.
        self.settled_at = clock.now  # When it last had nothing left to publish.
        self.journal = Journal.open(state_dir)
        self._clock, self._chance = clock, chance
        self._cut = 0  # Bytes of the last write that did not reach the file.
        self._entries = count(1)

        bands = BandFilter()
        self.engine = Engine(RULEBOOK, self, self.journal.epoch, bands)
        recover(self.engine, self.journal, sources, clock.now)
        self.outbox = Outbox(Topics(), self.engine, self._heartbeat, clock.read, clock.seconds, lambda _: None)

        self._settings = {source.name: source for source in sources}
        self.links = {}
        self._watch = CoverageWatch(self.links.values())
        self._watch.backlog = lambda: self.engine.busy or not self.outbox.caught_up
        self._watch.announce = self.outbox.send_heartbeat
        self.links |= {name: self._link(self._settings[name], scope) for name, scope in scopes(sources).items()}
        self.feeds = {
            source.name: WireFeed(
                source.decoder(bands)(),
                self.links[source.name],
                GapTimeouts(backfill=1_000_000 if getattr(source, "rerequest", ()) else 0),
            )
            for source in sources
            if hasattr(source, "lines")
        }
        self.page = Page(self._settings["page"], self.links["page"]) if "page" in self.links else None
        self.vendor = Vendor(self._settings["vendor"], self.links["vendor"], bands) if "vendor" in self.links else None

    def submit(self, notices):
        self.engine.submit(notices, self._clock.now)
        self.settle()

    def settle(self):
        while self.engine.step(self._clock.now):
            pass
        self.settled_at = self._clock.now

    def tick(self):
        for link in self.links.values():
            link.tick()
        self._watch.tick()
        self.journal.tick(self._clock.now)
        self.settle()
        self.outbox.tick()

    def read_directory(self, markets):
        """As feeds/directory/source.py does once it has read the file."""
        now = self._clock.now
        entry = Notice(
            source=DIRECTORY, via=Via.VENDOR, market="", kind=Kind.LISTING, at=now, sent_at=now, received_at=now
        )
        listings = [replace(entry, symbol=symbol, market=market, restated=True) for symbol, market in markets.items()]
        known = msgpack.decode(self.journal.recall(DIRECTORY) or msgpack.encode({}), type=Entries)
        self.submit(changed_listings(known, listings))
        self.journal.remember(DIRECTORY, msgpack.encode(entries_of(listings)))

    def enter(self, entry, lift):
        """As the HTTP API does. Returns the notice, by which the entry can be withdrawn."""
        known = {"listings": self.engine.listings, "listing_markets": LISTING_MARKETS}
        notice = notice_of(entry, lift=lift, now=self._clock.now, position=self._next_position(), **known)
        self.submit([notice])
        return notice

    def withdraw(self, notice):
        self.submit([withdrawal_of(notice, notice.operator, None, self._clock.now)])

    def read_lines(self, lines):
        """As the `notices` source follows a file, from where it stopped. Returns how many lines were old."""
        link = self.links["processor"]
        old = int(link.recall() or 0)
        link.emit([replace(decode_notice(line), received_at=self._clock.now) for line in lines[old:]])
        link.remember(b"%d" % len(lines))
        link.heard()
        return old

    def append(self, notices):
        """The engine's way to the journal, with the crash points in it."""
        if notices:
            self.reach(BEFORE_WRITE)
            size = self._intake().stat().st_size if self.doom == IN_WRITE else 0
            self.journal.append(notices)
            if self.doom == IN_WRITE:
                self._cut = self._chance.randint(1, max(self._intake().stat().st_size - size, 1))
            self.reach(IN_WRITE)
            self.reach(AFTER_WRITE)

    def retire(self, notices):
        notices = list(notices)
        self._clock.counts["notice forgotten"] += len(notices)
        self.journal.retire(notices)

    def reach(self, point):
        if self.doom == point:
            raise Crash(point)

    def die(self, remains):
        """Leave in `remains` the files as they are at this instant. Nothing that closing does is in them."""
        state_dir, intake = self.journal.state_dir, self._intake()
        shutil.copytree(state_dir, remains, copy_function=shutil.copyfile)
        os.truncate(remains / intake.name, intake.stat().st_size - self._cut)
        self.journal.close()

    def _next_position(self):
        return Position("", self.journal.epoch, next(self._entries))

    def _intake(self):
        return max(segments(self.journal.state_dir).items())[1]

    def _link(self, source, scope):
        return SourceLink(
            source,
            scope,
            now=self._clock.read,
            emit=self.submit,
            journal=self.journal,
            open_rows=lambda publisher: self.engine.open_rows(publisher, self._clock.now),
            calendar=RULEBOOK.calendar,
            changed=self._watch.check,
        )

    def _heartbeat(self):
        return Heartbeat(
            online=True,
            epoch=self.engine.epoch,
            seq=self.engine.seq,
            sent_at=Timestamp(self._clock.now),
            coverage=self._watch.coverage(),
            journal_ok=self.journal.ok,
        )
