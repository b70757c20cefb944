"""Primary Listing Market precedence: what opens a Regulatory Halt, and what may end it.

A2: the listing market's halt binds every venue and ends only on its word. Quoting is still halted.
A3: a relay's halt stops trading at once, unconfirmed. Its resume never ends a confirmed halt.
A5: no halt expires on a timer. The exceptions are labelled `inferred` or `rule`.
B3: a halt may be retroactive, even to before a resume given in error.
B6: a resume dated before the halt that it follows ends nothing, and flags the halt doubtful.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import SKEW, TOLERANCE, RankedNotice, declares, is_row
from gateway.registry.rules import operators, reports, saved_lists, sip_halts, weekend_tests
from gateway.registry.rules.circuit_breakers import REASONS
from gateway.registry.rules.deletions import Deletions
from gateway.registry.rules.listing import Listing
from gateway.registry.rules.start_time import HaltEpisode, HaltRecord, record_of
from gateway.registry.rules.timed_ends import timed_ends
from haltstate import Basis, Flag, Reason

_WIDE_REASONS = (None, Reason.UNKNOWN, Reason.SIP_HALT, Reason.MARKET_WIDE_CARRY_OVER, *REASONS.values())


class HaltSequence:
    """Halts one after another: a symbol's own, or the `*` halts of its listing market.

    `wide` are the other halts that the symbol takes part in. A quote in one of those opens no halt of its own.
    """

    def __init__(self, context: RuleContext, listing: Listing, wide: Sequence[HaltRecord] = ()) -> None:
        self._context = context
        self._say = context.say
        self._listing = listing
        self._wide = wide
        self._episodes: list[HaltEpisode] = []
        self.open: HaltEpisode | None = None
        self.deletions = Deletions(context, listing, self._episodes)
        self._unknown: list[tuple[int, int]] = []

    def apply(self, ranked: RankedNotice) -> None:
        notice, episode = ranked.notice, self.open
        # A second page's row joins a halt that ended in the second it began, instead of opening another.
        if episode and not (is_row(notice) and notice.at <= episode.reports[0].notice.at + TOLERANCE):
            episode = self.open_at(ranked.place)
        if notice.kind is not Kind.LISTING and self.deletions.outlasts(ranked):
            self._say(ranked, "A6", "changed nothing: the symbol is delisted")
        elif notice.kind is Kind.HALT:
            self._halt(ranked)
        elif notice.kind is Kind.QUOTE:
            self._quote(ranked)
        elif notice.kind in (Kind.LISTING, Kind.DELISTED):
            if (basis := self.deletions.apply(ranked, episode)) and episode:
                self._end(episode, ranked.place, basis, notice)
        elif episode is None:
            self._after_the_end(ranked)
        elif notice.kind is Kind.RESUME_TIME:
            self._resume_time(episode, ranked)
        else:
            self._resume(episode, ranked)

    def open_at(self, place: int) -> HaltEpisode | None:
        """The halt that is still open once time has passed up to this place."""
        if episode := self.open:
            ends = timed_ends(episode, place, self._listing.current, self._context)
            if end := min((end for end in ends if end.ended_at >= episode.held_until), default=None):
                self._say(end.evidence[0] if end.rule == "A5" else end.ended_at, end.rule, end.effect)
                self._end(episode, end.ended_at, end.basis, *end.evidence)
        return self.open

    def records(self, symbol: str) -> list[HaltRecord]:
        """The halts so far, oldest first."""
        self.open_at(LATEST)
        records = [self._record(episode, symbol) for episode in self._episodes]
        names: set[str] = set()
        for record in records:
            while record.halt.id in names:  # Two halts began in one instant.
                record.halt = replace(record.halt, id=record.halt.id + "-next")
            names.add(record.halt.id)
        return records

    def unknown_periods(self) -> list[tuple[int, int]]:
        """A8: from when a halt with no end was no longer known to hold, until the next word."""
        known = saved_lists.known_until(self.open, self._context) if self.open else LATEST
        return [*self._unknown, (known, LATEST)] if known < LATEST else self._unknown

    def _record(self, episode: HaltEpisode, symbol: str) -> HaltRecord:
        context = self._context
        episode.reason_from = reports.reason_from(episode, context)
        resume_at = episode.resume_time.notice.until if episode.resume_time else reports.schedule(episode)
        flags = sip_halts.flags(episode, self._listing.current, context.rulebook)
        if episode is self.open and (episode.doubtful or (resume_at is None and reports.vanished(episode, context))):
            flags += (Flag.DOUBTFUL,)
        return record_of(episode, symbol, resume_at, flags, context.rulebook.calendar)

    def _halt(self, ranked: RankedNotice) -> None:
        notice = ranked.notice
        if self.open and (why := saved_lists.why_new_halt(self.open, notice, self._context)):
            self._say(notice.at, "A8", f"the earlier halt had ended, at a time that is not known: {why}")
            self._end(self.open, notice.at, Basis.INFERRED, notice)
            if is_row(notice):  # Its reader took it for a repeat of the earlier row.
                ranked.notice = replace(notice, restated=False)
        elif self.open and reports.starts_anew(self.open, notice):
            self._say(notice.at, "A5", "a new row follows or is a pause, so the earlier halt had ended")
            self._end(self.open, notice.at, Basis.INFERRED, notice)
        episode = self._attest(ranked)
        if ranked.rank.voice == episode.rank.voice and notice.via is not Via.PAGE:
            episode.quoting = False
        if notice.until is not None and ranked.rank <= Rank.OPERATOR:
            episode.resume_time = ranked

    def _quote(self, ranked: RankedNotice) -> None:
        episode, notice = self.open, ranked.notice
        # A quote that names a cause of its own tells of a halt that was missed, and may outlast the wide one.
        unexplained = episode is None and (notice.reason in _WIDE_REASONS or notice.via is Via.PAGE)
        if unexplained and (wide := [record for record in self._wide if record.covers(ranked.place)]):
            for record in wide:
                record.quoting |= ranked.rank is not Rank.RELAY
                record.evidence.append(notice)
            self._say(ranked, "A2", "quoting in a halt of many symbols; still halted")
        elif notice.via is not Via.PAGE:
            episode = self._attest(ranked)
            episode.quoting |= ranked.rank.voice == episode.rank.voice
        elif episode and reports.outages(episode.reports, ranked.place, self._context) is not None:
            # A page's quote time is a schedule. It opens nothing, for nothing would end that halt.
            episode.quoting = True
            episode.evidence.append(notice)
            self._say(ranked, "A4", "quoting has begun by the page's schedule; still halted")
        else:
            self._say(ranked, "A4", "changed nothing: a page's quote time is only a schedule")

    def _attest(self, ranked: RankedNotice) -> HaltEpisode:
        episode, notice, relay = self.open, ranked.notice, ranked.rank is Rank.RELAY
        if relay and notice.doubtful and notice.reason != Reason.OPERATIONS:
            rule, effect = "G2", "halted the symbol until its next readable status: its status is missing or not known"
        elif episode is None:
            rule = "A3" if relay else "E1" if notice.symbol == ALL else "A2"
            effect = "opened an unconfirmed halt" if relay else "opened a halt"
        elif episode.rank is Rank.RELAY and not relay:
            rule, effect = "B2", "confirmed the halt"
        elif notice.kind is Kind.QUOTE:
            rule, effect = "A2", "quoting only; still halted"
        elif ranked.rank > episode.rank:
            rule, effect = "A7", "agreed with the halt; a better source decides its reason"
        else:
            rule, effect = "B2", "repeated the halt, with any new reason; the start does not move later"
        self._say(ranked, rule, effect)
        if episode is None:
            self._episodes.append(episode := HaltEpisode())
        episode.attest(ranked)
        self.open = episode if notice.via is Via.PAGE else self._reach_back(episode, ranked)
        return self.open

    def _reach_back(self, episode: HaltEpisode, ranked: RankedNotice) -> HaltEpisode:
        """A halt dated before the end of an earlier one shows that the end was wrong."""
        at = ranked.notice.at
        while len(self._episodes) > 1 and at < (ended_at := (earlier := self._episodes[-2]).ended_at or 0):
            if at >= ended_at - SKEW:
                earlier.ended_at = at - 1  # Only the feeds' clocks differ.
            elif earlier.end_basis == Basis.DELISTED or (ranked.rank is Rank.RELAY and earlier.rank is not Rank.RELAY):
                break
            else:
                self._say(ended_at, "B3", "that end is void: a later notice says that the halt still held")
                for report in self._episodes.pop().reports:
                    earlier.attest(report)
                earlier.evidence += episode.evidence
                earlier.ended_at, earlier.end_basis, earlier.held_until = None, None, ranked.place
                episode, earlier.restated_at = earlier, None
        return episode

    def _resume_time(self, episode: HaltEpisode, ranked: RankedNotice) -> None:
        earlier = episode.resume_time
        if ranked.rank is Rank.RELAY or (ranked.rank > Rank.OPERATOR and earlier and earlier.rank <= Rank.OPERATOR):
            self._say(ranked, "E2", "overruled: the listing market sets the resume time")
        else:
            episode.resume_time = ranked
            episode.evidence.append(ranked.notice)
            self._say(ranked, "E2", "set the resume time")

    def _resume(self, episode: HaltEpisode, ranked: RankedNotice) -> None:
        say, notice, notices = self._say, ranked.notice, episode.notices
        if ranked.behind and any(declares(halt) and notice.at < halt.at for halt in notices):
            say(ranked, "B6", "ended nothing: it is dated before the halt that it follows")
            episode.doubtful = True
            episode.evidence.append(notice)
        elif weekend_tests.is_test(notice, notices, self._context.rulebook.calendar):
            say(ranked, "H2", weekend_tests.IS_A_TEST)
        elif not operators.may_end(notice, notices):
            say(ranked, "A9", operators.NOT_KNOWN)
        elif notice.restated and any(halt.via is Via.OPERATOR and halt.sent_at > notice.sent_at for halt in notices):
            say(ranked, "A5", "overruled: an operator declared the halt after this spin")
        elif ranked.rank is Rank.RELAY:
            self._relay_resume(episode, ranked)
        elif ranked.rank <= Rank.OPERATOR and notice.restated:
            say(ranked, "A5", "ended the halt: a spin shows that its resume was missed")
            episode.restated_at = ranked.place
            self._end(episode, ranked.place, Basis.INFERRED, notice)
        elif ranked.rank <= Rank.OPERATOR:
            say(ranked, "A2", "ended the halt")
            self._end(episode, ranked.place, Basis.OFFICIAL, notice)
        elif notice.restated and not any(halt.source == notice.source for halt in notices):
            say(ranked, "A5", "overruled: only the listing market's spin ends a halt known from elsewhere")
        elif (outages := reports.outages(episode.reports, ranked.place, self._context)) is None:
            say(ranked, "A4", "overruled: an operator declared the halt, or an official feed that confirmed it is up")
        else:
            say(ranked, "A4", "ended the halt")
            self._end(episode, ranked.place, Basis.INFERRED if notice.restated else Basis.REPORTED, notice, *outages)

    def _after_the_end(self, ranked: RankedNotice) -> None:
        """A snapshot's resume is dated early, so it may come just before the real one, which has the true time."""
        notice, last = ranked.notice, self._episodes[-1] if self._episodes else None
        is_real = notice.kind is Kind.RESUME and not notice.restated and ranked.rank < Rank.OPERATOR
        if is_real and last and last.restated_at is not None and ranked.place <= last.restated_at + TOLERANCE:
            self._say(ranked, "A2", "gave the time of the end that a snapshot had shown")
            last.restated_at = None
            self._end(last, ranked.place, Basis.OFFICIAL, notice)
        else:
            self._say(ranked, "A2", "changed nothing: no halt of the symbol's own was open")

    def _relay_resume(self, episode: HaltEpisode, ranked: RankedNotice) -> None:
        if ranked.notice.market in episode.relays:
            until = reports.schedule(episode)
            episode.relays.remove(ranked.notice.market)
            episode.evidence.append(ranked.notice)
            if reports.schedule(episode) != until:
                episode.relay_resumed_at = ranked.place
        if episode.rank is not Rank.RELAY:
            self._say(ranked, "A3", "overruled: a relay cannot end a confirmed halt")
        elif episode.relays:
            self._say(ranked, "A3", "not enough: a relay that raised the halt has not resumed")
        else:
            self._say(ranked, "A3", "ended the unconfirmed halt: every relay that raised it has resumed")
            self._end(episode, ranked.place, Basis.RELAYED)

    def _end(self, episode: HaltEpisode, at: int, basis: Basis, *evidence: Notice) -> None:
        if basis is not Basis.DELISTED and (known := saved_lists.known_until(episode, self._context)) < at:
            self._unknown.append((known, at))
            at, basis = known, Basis.INFERRED
        episode.ended_at, episode.end_basis = at, basis
        episode.evidence += evidence
        self.open = None
