"""The six promises of docs/design/promises.md, a checker each.

None knows a rule of the registry. They hold what was published against the ground truth and the ledger, or against
what the gateway says another time. Each counts the occasions on which it had something to check.
"""

from collections import defaultdict

from msgspec.structs import replace

from feeds.market.bands import BandFilter
from feeds.market.times import MINUTE, SECOND
from feeds.notice import Via
from gateway.engine import Engine
from gateway.journal import JournalReader
from gateway.registry import Registry
from tests.simulation.clock import show
from tests.simulation.ledger import NOTICING
from tests.simulation.market import LISTINGS, MOVER, NEWS, OTHER_VENUE, PAUSE, SIP_HALT
from tests.simulation.process import RULEBOOK

STALE_AFTER = 3 * SECOND
SIPS = {"XNAS": "utp", "XNYS": "cts"}
VENUES = {symbol: (None, market, OTHER_VENUE[market]) for symbol, market in LISTINGS.items()}


class Broken(AssertionError):
    def __init__(self, promise, why):
        super().__init__(f"{promise}: {why}")
        self.promise = promise


class Promise:
    name = ""

    def __init__(self, clock, market, ledger):
        self.clock, self.market, self.ledger = clock, market, ledger
        self._counted = set()

    def checked(self, what, case=None):
        """With a case, it counts once however often it is looked at."""
        if case is None or (what, case) not in self._counted:
            self._counted.add((what, case))
            self.clock.counts[f"{self.name}: {what}"] += 1


def allows(state, venue):
    """A symbol for which nothing has been published is trading."""
    return state is None or (state.tradable and venue not in state.venues)


def unstamped(state):
    """None for a state that says nothing, since such a one need not be published."""
    if state and (state.status not in ("trading", "unknown") or state.last_halt or state.venues):
        return replace(state, change=None, epoch=0, seq=0, updated_at=None, ssr=None)


class NeverTradable(Promise):
    name = "never tradable during a known halt"

    def check(self, engine):
        now, ledger, states = self.clock.now, self.ledger, engine.states
        for stop in self.market.all_stops:
            # A page gives its resumption time to the second.
            end = stop.end - stop.end % SECOND if ledger.page_ends(stop) else stop.end
            if stop.start <= now < end and ledger.known(stop):
                self.checked(stop.kind, stop)
                # A symbol that is not known is not published.
                if allows(engine.state(MOVER) if stop.symbol == MOVER else states.get(stop.symbol), stop.venue):
                    raise Broken(self.name, f"tradable during {stop}")
        if len(ledger.listings) > 1 and ledger.listings[-1] is None:
            self.checked("a symbol that has left the directory", MOVER)
            if engine.state(MOVER).tradable:
                raise Broken(self.name, f"{MOVER} is tradable, though it has left the directory")


class EveryHaltEnds(Promise):
    name = "every halt ends when its listing market ends it"

    def __init__(self, *world):
        super().__init__(*world)
        self._runs = defaultdict(list)
        for stop in self.market.all_stops:
            self._runs[stop.symbol, stop.venue].append(stop)

    def check(self, states):
        now, ledger = self.clock.now, self.ledger
        for (symbol, venue), run in self._runs.items():
            heard = [stop for stop in run if ledger.heard_of(stop)]
            words = [ledger.how_ended(stop, now) for stop in heard]
            if heard and all(words) and (venue or not ledger.halted_by_a_test(symbol)):
                self.checked("on its venue's word" if venue else f"on the word of {words[-1]}", heard[-1])
                state = states.get(symbol)
                if state and (_operational(state, venue) if venue else not state.tradable):
                    raise Broken(self.name, f"still halted after {heard[-1]}, which {words[-1]} ended")
                if not venue and symbol in LISTINGS and symbol not in ledger.test_halts:
                    self._check_times(state, heard)

    def _check_times(self, state, heard):
        """Where the SIP's every message came, the times are the market's own."""
        stop, sip = heard[-1], SIPS[LISTINGS[heard[-1].symbol]]
        run = [each for each in self._runs[stop.symbol, None] if each.declared <= self.clock.now]
        plain = all(each.kind in (NEWS, PAUSE) and not each.misstamped for each in run)
        if not plain or stop is not run[-1] or not all(self.ledger.exact(each, sip) for each in run):
            return
        self.checked("to the second", stop)
        halt = state.last_halt
        if abs(halt.ended_at - stop.end) >= SECOND:
            raise Broken(self.name, f"{stop} is said to have ended at {show(halt.ended_at)}")
        # A halt that follows another within 2 s may be told as one with it.
        if halt.started_at != stop.start and not any(0 <= stop.start - each.end <= 2 * SECOND for each in run):
            raise Broken(self.name, f"{stop} is said to have started at {show(halt.started_at)}")


def _operational(state, venue):
    return venue in state.venues and state.venues[venue].why == "operational_halt"


class SameHistory(Promise):
    name = "same notices, same history"

    def check(self, states, state_dir, chance):
        now, notices = self.clock.now, list(JournalReader(state_dir).notices())
        # A second receipt of a page's row is news, since the value received last counts.
        copies = [replace(n, received_at=n.received_at + SECOND) for n in notices[::3] if n.via is not Via.PAGE]
        in_order, shuffled = Registry(RULEBOOK), Registry(RULEBOOK)
        for notice in notices:
            in_order.add(notice)
        for notice in chance.sample(notices + copies, len(notices) + len(copies)):
            shuffled.add(notice)
        for symbol in [*LISTINGS, MOVER]:
            one, other = in_order.halts(symbol, now), shuffled.halts(symbol, now)
            if one != other:
                raise Broken(self.name, f"{symbol} in order has {one}, and shuffled {other}")
            live, replayed = unstamped(states.get(symbol)), unstamped(shuffled.state(symbol, now))
            if live != replayed:
                raise Broken(self.name, f"{symbol} was published as {live}, and replays as {replayed}")
            if one:
                self.checked("symbols with halts")


class NothingLost(Promise):
    name = "nothing published is lost in a crash"

    def __init__(self, *world):
        super().__init__(*world)
        self._before = None

    def crashed(self, engine, settled_at, *, at_rest):
        self._before = dict(engine.states), engine.epoch, self.clock.now, settled_at, at_rest

    def check(self, journal):
        """Restore the journal's working set at the instant of the crash, so that time alone has changed nothing."""
        if self._before is None:
            return
        published, epoch, at, settled_at, at_rest = self._before
        if journal.epoch <= epoch:
            raise Broken(self.name, f"epoch {journal.epoch} follows epoch {epoch}")
        notices = [notice for notice in journal.working_set() if notice.received_at <= at]
        # What was journaled in the last instant may not have been published yet.
        ahead = set() if at_rest else {notice.symbol for notice in notices if notice.received_at == at}
        restored = _restore(notices, at)
        for symbol, state in published.items():
            if not ahead & {symbol, "*", None}:
                self.checked("halted states" if state.halt else "other states")
                before, after = unstamped(state), unstamped(restored.get(symbol))
                if before != after:  # Nor may a rule whose time had come since the engine last ran.
                    after = unstamped(_restore(notices, settled_at).get(symbol))
                if before != after:
                    raise Broken(self.name, f"{symbol} was published as {before}, and comes back as {after}")


def _restore(notices, at):
    engine = Engine(RULEBOOK, _Unrecorded(), 0, BandFilter())
    engine.start(notices, at)
    return engine.states


class _Unrecorded:
    def append(self, notices): ...
    def retire(self, notices): ...


class RightOrStale(Promise):
    name = "a client is right or says stale"

    def __init__(self, *world):
        super().__init__(*world)
        self._stops = {symbol: self.market.regulatory(symbol) for symbol in LISTINGS}
        self._said = defaultdict(list)  # For each symbol: since when, and on which venues it could trade.

    def gateway_says(self, symbol, open_venues):
        """None while no gateway runs."""
        said = self._said[symbol]
        if not said or said[-1][1] != open_venues:
            said.append((self.clock.now, open_venues))

    def check(self, client):
        if not client.live:
            return self.checked("stale")
        for symbol, venues in VENUES.items():
            recent = self._recent(symbol)
            for venue in venues:
                verdict = client.verdict(symbol, venue)
                if client.can_trade(symbol, venue) != verdict.may_trade:
                    raise Broken(self.name, f"can_trade({symbol}, {venue}) disagrees with {verdict}")
                if verdict.why in ("stale", "unknown"):
                    break
                if not any((venue in open_venues) == verdict.may_trade for open_venues in recent):
                    raise Broken(self.name, f"{symbol}: {verdict}, which no gateway has said in the last 3 s")
                if venue is None:
                    self.checked("may trade" if verdict.may_trade else "may not trade")
                    self._count_missed_halts(symbol, verdict.may_trade)

    def _recent(self, symbol):
        recent = []
        for since, open_venues in reversed(self._said[symbol]):
            if open_venues is not None:
                recent.append(open_venues)
            if since < self.clock.now - STALE_AFTER - SECOND // 100:
                break
        return recent

    def _count_missed_halts(self, symbol, may_trade):
        """A halt that never reached the gateway reads as tradable, unless the client is strict."""
        for stop in self._stops[symbol]:
            if stop.declared < self.clock.now < stop.end - SECOND and self._should_have_come(stop):
                self.checked("halts of the market seen by a live client", stop)
                if may_trade:
                    self.checked("missed halts read as tradable", stop)

    def _should_have_come(self, stop):
        due = _noticed_by(stop, self.ledger, self.market.days)
        return due is not None and due < self.clock.now


def _noticed_by(stop, ledger, days):
    """By when the gateway must have heard of a halt, or know that it may not have. None if it need never."""
    if stop in ledger.freed or (stop.kind == SIP_HALT and not ledger.known(stop)):  # No feed carries a SIP Halt.
        return None
    # A page that is some minutes newer than a loss restores completeness, though it cannot show every halt.
    if not (stop.kind in (NEWS, PAUSE) and stop.on_page) and ledger.page_as_of > stop.declared + MINUTE:
        return None
    # The SIPs mark no end to their spins, so they count as complete from the start of one.
    since = max(stop.declared, ledger.day_began_at, ledger.entered_at.get(stop, 0))
    # Between two days a feed may be silent, until it has begun its day or trading has.
    begun = ledger.days_begun.get(SIPS[LISTINGS[stop.symbol]], 0) > days.today(20)
    if since > days.today(20) and not (days.night and begun):
        since = max(since, days.eve(21) if days.night else days.tomorrow(4))
    return since + NOTICING


class StrictIsSafe(Promise):
    name = "a strict client never trades a halted symbol"

    def __init__(self, *world, site):
        super().__init__(*world)
        self._site = site
        self._stops = [(symbol, stop) for symbol in LISTINGS for stop in self.market.regulatory(symbol)]

    def check(self, client):
        now = self.clock.now
        for symbol, stop in self._stops if client.live else ():
            if stop.declared < now < stop.end - SECOND and (due := self._due(stop)) and due < now:
                verdict = client.verdict(symbol)
                if verdict.may_trade:
                    raise Broken(self.name, f"{symbol}: {verdict} during {stop}")
                self.checked("stopped only by incompleteness" if verdict.why == "incomplete" else "stopped", stop)

    def _due(self, stop):
        """When the client must have stopped. None for a halt that the promise leaves out."""
        market = LISTINGS[stop.symbol]
        official = SIPS[market] in self._site or (market == "XNAS" and "itch" in self._site)
        if official or (stop.kind in (NEWS, PAUSE) and stop.on_page):
            return _noticed_by(stop, self.ledger, self.market.days)
        return None  # A page is all that there is, and cannot show it.
