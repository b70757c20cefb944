"""One seed's world: a market, a site's sources, a gateway, a broker and a client, and the faults that befall them."""

from collections import deque
from contextlib import contextmanager
from pathlib import Path
from random import Random

from feeds.alpaca.settings import AlpacaSettings
from feeds.cta.settings import CtaSettings
from feeds.market.times import HOUR, MILLISECOND, MINUTE, SECOND
from feeds.nasdaq.settings import ItchSettings
from feeds.notices.settings import NoticesSettings
from feeds.pages.settings import NyseCsvSettings
from feeds.transport.snapshot_request import Declined
from feeds.utp.settings import UtpSettings
from haltstate import SymbolState
from haltstate.answers import Answers
from tests.simulation import operators, promises, reports, voices
from tests.simulation.broker import TOPICS, Broker
from tests.simulation.clock import Clock, show
from tests.simulation.features import OPERATOR, SNAPSHOTS, VENDOR, WEEKEND, Features
from tests.simulation.ledger import CLOCK_LAG, NOTICING, Ledger
from tests.simulation.market import LISTINGS, SIP_HALT, Market
from tests.simulation.network import CtaWire, Wire
from tests.simulation.process import AFTER_PUBLISH, AT_REST, Crash, Process
from tests.simulation.readers import PAGE_AGE, Snapshots

SAMPLE_INTERVAL = MINUTE
LINES = ("udp://127.0.0.1:1", "udp://127.0.0.1:2")  # Settings need addresses. Nothing is opened.
SITES = (
    ("utp", "cts"),
    ("utp", "cts", "page"),
    ("utp", "cts", "itch"),
    ("utp", "cts", "itch", "page"),
    ("utp", "cts", "itch", "bx", "page"),
    ("itch", "bx", "page"),
    ("bx", "page"),
)
# Each feed's words, its framing, and the range of its clock's lead or lag on the listing market's.
FEEDS = {
    "utp": (voices.Utp, Wire, (10_000, 50_000)),
    "cts": (voices.Cta, CtaWire, (10_000, 50_000)),
    "itch": (voices.Itch, Wire, (-200_000, 5 * MILLISECOND)),
    "bx": (voices.Bx, Wire, (-200_000, CLOCK_LAG)),
}


def settings_of(name, rerequest):
    servers = LINES[:1] if rerequest else ()
    match name:
        case "utp":
            return UtpSettings(name=name, lines=LINES, rerequest=servers)
        case "cts":
            return CtaSettings(name=name, lines=LINES)
        case "itch" | "bx":
            return ItchSettings(name=name, lines=LINES, rerequest=servers, market=FEEDS[name][0].book)
        case "page":
            return NyseCsvSettings(name=name, url="http://127.0.0.1:1/current")
        case "vendor":
            return AlpacaSettings(name=name, url="ws://127.0.0.1:1")
    return NoticesSettings(name=name, path=Path("unread"))


class World:
    def __init__(self, seed, folder, features=None):
        self.chance = chance = Random(seed)
        self.features = features = Features(seed, features)
        self.market = market = Market(chance, features)
        days = market.days
        self.clock = clock = Clock(days.dawn)
        self._entries = deque(operators.entries(market, features) if OPERATOR in features else ())
        self._entered = {}  # The notice of each entry.
        self._snapshots = None  # The running gateway's reader of them.
        self._snapshot = ()  # The messages of the last that was asked for.
        self._page = None  # As last read.
        self.gateway = None
        self.page_is_down = self.vendor_is_down = False
        self._folder = folder
        self._runs = 0
        self._ticked_at = self._page_read_at = 0
        self._reading = ()  # The messages that the gateway is in the middle of.
        self._polling = set()
        self._news = False  # Since the promises were last checked.

        self._ledger = Ledger(clock)
        parts = clock, market, self._ledger
        self._never_tradable = promises.NeverTradable(*parts)
        self._every_halt_ends = promises.EveryHaltEnds(*parts)
        self._same_history = promises.SameHistory(*parts)
        self._nothing_lost = promises.NothingLost(*parts)
        self._right_or_stale = promises.RightOrStale(*parts)

        site, rerequest = chance.choice(SITES), chance.random() < 0.5
        site += ("vendor",) * (VENDOR in features)
        self._lines = ([] if OPERATOR in features else reports.sip_halt_lines(market)) + reports.deletion_lines(market)
        self._sources = {name: settings_of(name, rerequest) for name in site + ("processor",) * bool(self._lines)}
        self.has_page = "page" in site
        self.wires, self._feeds, said = {}, {}, []
        for name in (name for name in site if name in FEEDS):
            feed, wire, skew = FEEDS[name]
            self._feeds[name] = feed(market, chance, features, chance.randrange(*skew))
            said += (messages := self._feeds[name].messages())
            self.wires[name] = wire(name, messages, clock, chance, self._receive)
        self._has_snapshots = SNAPSHOTS in features and "utp" in site
        self._is_uqdf = self._has_snapshots and features.chance.random() < 0.5
        self.client = Answers(["halts"], promises.STALE_AFTER / SECOND, clock.seconds)
        self.strict_client = Answers(["halts"], promises.STALE_AFTER / SECOND, clock.seconds, require_complete=True)
        self._strict_is_safe = promises.StrictIsSafe(*parts, site=site)
        self.broker = Broker((self.client, self.strict_client), clock, chance, self._check_clients)
        self.broker.subscribe()

        clock.note("site", *self._sources, "with re-requests" if rerequest else "")
        if features:
            clock.note("features", *sorted(features))
        clock.counts.update(market.events())
        for stop in market.all_stops:
            clock.note("truth", stop)
            for at in (stop.declared, stop.end):
                if days.dawn < at < days.end:
                    clock.at(at + NOTICING + SECOND)
        for line in self._lines:
            clock.at(line.sent_at + 50 * MILLISECOND, self._read_lines)
        for entry in self._entries:
            clock.at(entry.sent_at, self._enter)
        for message in reports.vendor(market, features, said) if VENDOR in features else ():
            clock.at(message.sent_at, self._read_vendor, message)
        if change := market.listing_change:
            for at in (change.leaves, change.halt.end):
                clock.at(min(at, days.end), self._read_directory)
        if self._has_snapshots:
            for stop in market.stops:
                if stop.kind == SIP_HALT and stop.symbol == "NASA":  # The SIP comes back before trading does.
                    clock.at((stop.start + stop.end) // 2, self._want_snapshot)
        if chance.random() < 0.25:
            clock.at(days.end, self._replay)
            clock.at(days.end + MINUTE, self.doom, AT_REST, SECOND)
        else:
            clock.at(chance.choice([days.today(20, 1), days.end - 8 * HOUR]), self._replay)

    def run(self):
        try:
            for action, arguments in self.clock.events():
                # A second's ticks are run only where something happens. Those in between would find nothing new.
                if action is None or self.clock.now - self._ticked_at >= SECOND:
                    self._live_through(self._tick)
                elif self.gateway and self.gateway.engine.wake <= self.clock.now:  # The daemon's timer.
                    self._live_through(self.gateway.settle)
                if action:
                    self._live_through(action, *arguments)
        finally:
            if self.gateway:
                self.gateway.journal.close()

    def watch_the_session(self):
        """Count how often the clients refuse a symbol that really trades, through the first day's regular hours."""
        for at in range(self.market.days.today(9, 30), self.market.days.today(16), SAMPLE_INTERVAL):
            for early in (2 * SECOND, SECOND):  # Time has jumped, and a client needs fresh heartbeats.
                self.clock.at(at - early)
            self.clock.at(at, self._sample)

    def _sample(self):
        site = "with a page" if self.has_page else "with no page"
        for symbol, market in LISTINGS.items():
            halted = any(stop.start <= self.clock.now < stop.end for stop in self.market.regulatory(symbol))
            if not halted and (promises.SIPS[market] in self.wires or self.has_page):
                self.clock.counts[f"sampled {site}"] += 1
                self.clock.counts[f"incomplete {site}"] += self.strict_client.verdict(symbol).why == "incomplete"
                for name, client in (("default", self.client), ("strict", self.strict_client)):
                    self.clock.counts[f"{name} client stopped {site}"] += not client.can_trade(symbol)

    def start(self):
        self.gateway = gateway = Process(self._state_dir(), list(self._sources.values()), self.clock, self.chance)
        self.clock.note("gateway", "starts")
        self._ledger.started_at = self.clock.now
        self._nothing_lost.check(gateway.journal)
        for symbol in LISTINGS:
            self._gateway_says(symbol, gateway.engine.states.get(symbol))
        for state in gateway.engine.states.values():
            self.clock.note("gateway", _Shown(state))
        gateway.engine.listen(self._published)
        self._read_directory()
        self._page_read_at, self._page = 0, None
        if self._has_snapshots:
            gateway.feeds["utp"].channel.decoder.carries_quotes = self._is_uqdf  # No quotes are simulated.
            self._snapshots = Snapshots(gateway.feeds["utp"], self.clock, self._applying_snapshot)
        self.reconnect()
        self._read_lines()
        self._enter()
        self.clock.after(SECOND)
        if self._runs and self.has_page:
            self.clock.after(NOTICING + SECOND)

    def doom(self, point, downtime):
        if self.gateway and not self.gateway.doom:
            self.gateway.doom, self._downtime = point, downtime
            self.gateway.reach(AT_REST)

    def reconnect(self):
        if gateway := self.gateway:
            self.broker.connect(gateway.outbox, lambda topic: topic != TOPICS.gateway and gateway.reach(AFTER_PUBLISH))

    def _live_through(self, action, *arguments):
        try:
            action(*arguments)
            self._reading = ()
            if self._snapshots and self._snapshots.resume():
                self._serve_snapshot()
            self.broker.flow()
        except Crash as crash:
            self._ledger.half_handed(self._reading)
            self._bury(str(crash))
            self.broker.flow()
        if self._news:
            self._news = False
            if self.gateway:
                self._never_tradable.check(self.gateway.engine)
                self._every_halt_ends.check(self.gateway.engine.states)
            self._check_clients()

    def _check_clients(self):
        self._right_or_stale.check(self.client)
        self._strict_is_safe.check(self.strict_client)

    def _bury(self, point):
        gateway, self.gateway, self._snapshots = self.gateway, None, None
        self.clock.fault(point)
        self._nothing_lost.crashed(gateway.engine, gateway.settled_at, at_rest=point == AT_REST)
        market = gateway.engine.market
        for symbol, listing in LISTINGS.items():
            # It may have died having sent a state, or the word that stops all symbols, and no more.
            self._gateway_says(symbol, gateway.engine.states.get(symbol))
            if point == AFTER_PUBLISH and (market.breaker or listing in market.listing_halts):
                self._right_or_stale.gateway_says(symbol, [])
            elif point == AFTER_PUBLISH:
                self._gateway_says(symbol, gateway.engine.states.get(symbol), closed=market.venues)
            self._right_or_stale.gateway_says(symbol, None)
        self.broker.drop_gateway(will=self.chance.random() < 0.7)
        self._runs += 1
        gateway.die(self._state_dir())
        self.clock.after(promises.STALE_AFTER + 100 * MILLISECOND)
        self.clock.after(self._downtime, self.start)

    def _state_dir(self):
        return self._folder / f"run-{self._runs}"

    def _tick(self):
        self._ticked_at, self._news = self.clock.now, True
        if not self.gateway:
            return
        for wire in self.wires.values():
            wire.beat()
        for name in self.wires:
            self._poll(name)
        self._read_page()
        if vendor := self.gateway.vendor:
            vendor.drop() if self.vendor_is_down else vendor.read()
        self.gateway.tick()
        if self.chance.random() < 0.02:  # What the journal's threads do when they please.
            self.gateway.journal.flush()

    def _receive(self, name, line, packet):
        if not self.gateway:
            return
        if packet.messages:
            if packet.messages[0].test and name not in self._ledger.days_ended and not self.market.days.night:
                return  # Before the 23-hour day, only an End of Day marks what follows as a test.
            self.clock.note(name, f"line {line}:", "; ".join(message.text for message in packet.messages))
        feed = self.gateway.feeds[name]
        self._reading = packet.messages
        feed.receive([packet.data], line)
        self._handed(name, packet.messages)
        if name not in self._polling and feed.channel.missing:
            self._polling.add(name)
            self.clock.after(25 * MILLISECOND, self._poll_while_missing, name)

    def _poll(self, name):
        for gap in self.gateway.feeds[name].poll():
            if getattr(self._sources[name], "rerequest", ()):
                self.wires[name].ask(gap)

    def _want_snapshot(self):
        if self.gateway:
            self.gateway.feeds["utp"].losses += 1

    def _serve_snapshot(self):
        """The answer takes a while, and the lines go on meanwhile. On days off the service is closed."""
        days, self._snapshot = self.market.days, ()
        if WEEKEND in self.features and days.today(20) < self.clock.now < days.spins[1]:
            return self._snapshots.refuse(Declined("it has no session open"))
        self._snapshot = list(self._feeds["utp"].snapshot(self.clock.now, self.wires["utp"].last_number))
        self.clock.after(self.features.between(MILLISECOND, SECOND), self._answer_snapshot, self._snapshots)

    def _answer_snapshot(self, reader):
        if reader is self._snapshots:
            reader.answer([message.data for message in self._snapshot])

    @contextmanager
    def _applying_snapshot(self, whole):
        """One that does not meet the lines is read without its end."""
        self._reading = messages = self._snapshot if whole else self._snapshot[:-1]
        if messages:
            self.clock.note("snapshot", "; ".join(message.text for message in messages))
        yield
        self._handed("utp", messages)

    def _read_vendor(self, message):
        if self.gateway and not self.vendor_is_down:
            self.clock.note("vendor", message.text)
            self._reading = [message]
            self.gateway.vendor.read(message.data)
            self._handed("vendor", [message])

    def _read_directory(self):
        if self.gateway:
            markets = reports.directory(self.market, self.clock.now)
            self.gateway.read_directory(markets)
            self._ledger.listed(markets)
            self._news = True

    def _enter(self):
        """An operator waits for a gateway that is down, and does not repeat an entry in which it died."""
        while self.gateway and self._entries and self._entries[0].sent_at <= self.clock.now:
            message = self._entries.popleft()
            step = message.data
            if self.clock.now >= step.too_late or (step.after and step.after not in self._entered):
                continue
            self.clock.note("operator", message.text)
            self.clock.counts[f"operator's {step.name}"] += 1
            self._reading = [message]
            if step.entry:
                self._entered[step] = self.gateway.enter(step.entry, step.lift)
            else:
                self.gateway.withdraw(self._entered[step.after])
            self._handed("operator", [message])

    def _poll_while_missing(self, name):
        if self.gateway and self.gateway.feeds[name].channel.missing:
            self.clock.after(700 * MILLISECOND, self._poll_while_missing, name)
            self._poll(name)
        else:
            self._polling.discard(name)

    def _read_page(self):
        now = self.clock.now
        if self.has_page and now - self._page_read_at >= 15 * SECOND:
            self._page_read_at = now
            if self.page_is_down:
                return self.gateway.links["page"].failed("no answer")
            message = reports.page(self.market, now - PAGE_AGE)
            self._reading = [message]
            if message.data != self._page:
                self._page = message.data
                self.clock.note("page", message.text)
            self.gateway.page.read(message.data)
            self._handed("page", [message])

    def _read_lines(self):
        if self.gateway and self._lines:
            written = [line for line in self._lines if line.sent_at <= self.clock.now]
            self._reading = written
            for line in written[self.gateway.read_lines([line.data for line in written]) :]:
                self.clock.note("file", line.text)
            self._handed("processor", written)

    def _handed(self, source, messages):
        for message in messages:
            self._ledger.handed(source, message)
            self._news = True
            if message.test:
                self.clock.counts["test message"] += 1

    def _published(self, update, _cause):
        self._news = True
        if isinstance(update, SymbolState):
            self.clock.note("gateway", _Shown(update))
            if update.symbol in LISTINGS:
                self._gateway_says(update.symbol, update)

    def _gateway_says(self, symbol, state, closed=()):
        open_venues = [v for v in promises.VENUES[symbol] if promises.allows(state, v) and v not in closed]
        self._right_or_stale.gateway_says(symbol, open_venues)

    def _replay(self):
        if gateway := self.gateway:
            self._same_history.check(gateway.engine.states, gateway.journal.state_dir, self.chance)


class _Shown:
    """A state for the trace, put into words only if that is read."""

    def __init__(self, state):
        self._state = state

    def __str__(self):
        state, halt, last = self._state, self._state.halt, self._state.last_halt
        text = f"{state.symbol} {state.status}"
        if halt:
            text += f" for {halt.reason} since {show(halt.started_at)}, by {', '.join(halt.sources)}"
        elif last:
            text += f" since {show(last.ended_at)} ({last.end_basis})"
        return text + "".join(f"; {block.why} on {venue}" for venue, block in state.venues.items())
