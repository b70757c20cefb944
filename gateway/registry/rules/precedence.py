"""Primary Listing Market precedence: what opens a Regulatory Halt, and what may end it.

A2: the listing market's halt binds every venue and ends only on its word. Quoting is still halted.
A3: a relay's halt stops trading at once, unconfirmed. Its resume never ends a confirmed halt.
A5: no halt expires on a timer. The exceptions are labelled `inferred` or `rule`.
A6: a deletion ends the halt without a resume.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.rules import circuit_breakers, reports, sip_halts
from gateway.registry.rules.start_of_day import ending_day_start
from gateway.registry.rules.start_time import HaltEvidence, HaltRecord, record_of
from gateway.registry.timeline import TOLERANCE, RankedNotice
from haltstate import Basis, Flag, Reason

_WIDE_REASONS = (
    None,
    Reason.UNKNOWN,
    Reason.SIP_HALT,
    Reason.MARKET_WIDE_CARRY_OVER,
    *circuit_breakers.REASONS.values(),
)


class HaltSequence:
    """A run of halts that never overlap: a symbol's own, or the `*` halts of its listing market.

    `wide` are the other halts that the symbol takes part in. A quote in one of those opens no halt of its own.
    """

    def __init__(self, context: RuleContext, listing_market: str | None, wide: Sequence[HaltRecord] = ()) -> None:
        self._scene = context
        self._listing_market = listing_market
        self._wide = wide
        self._episodes: list[HaltEvidence] = []
        self._open: HaltEvidence | None = None
        self.delisted: Notice | None = None
        self.delistings: list[tuple[int, int | None]] = []

    def hear(self, word: RankedNotice) -> None:
        notice = word.notice
        if self._open is not None and not self._same_moment(word):
            self._run_timers(word.at)
        if self.delisted and not self._relisted_by(word):
            self._scene.say(word, "A6", "changed nothing: the symbol is delisted")
        elif notice.kind is Kind.HALT:
            self._halt(word)
        elif notice.kind is Kind.QUOTE:
            self._quote(word)
        elif notice.kind is Kind.DELISTED:
            self._delist(word)
        elif self._open is None:
            self._scene.say(word, "A2", "changed nothing: no halt of the symbol's own was open")
        elif notice.kind is Kind.RESUME_TIME:
            self._resume_time(self._open, word)
        else:
            self._resume(self._open, word)

    def holds(self, at: int) -> bool:
        self._run_timers(at)
        return self._open is not None

    def relist(self, notice: Notice) -> None:
        if self.delisted is not None:
            self.delistings[-1] = (self.delistings[-1][0], notice.at)
            self._scene.say(notice, "A6", "the symbol is listed again")
            if self._episodes:
                self._episodes[-1].evidence.append(notice)
            self.delisted = None

    def records(self, symbol: str) -> list[HaltRecord]:
        """The halts so far, oldest first."""
        self._run_timers(LATEST)
        records = [self._record(episode, symbol) for episode in self._episodes]
        names: set[str] = set()
        for record in records:
            while record.halt.id in names:  # Two halts began in one instant.
                record.halt = replace(record.halt, id=record.halt.id + "-next")
            names.add(record.halt.id)
        return records

    def open_rows(self) -> list[Notice]:
        return [row.notice for row in reports.rows_of(self._open)] if self._open else []

    def _record(self, episode: HaltEvidence, symbol: str) -> HaltRecord:
        resume_at = episode.resume_time.notice.until if episode.resume_time else reports.schedule(episode)
        flags = sip_halts.flags(episode, self._listing_market, self._scene.rulebook)
        if episode is self._open and resume_at is None and reports.doubtful(episode, self._scene):
            flags += (Flag.DOUBTFUL,)
        return record_of(episode, symbol, resume_at, flags)

    def _halt(self, word: RankedNotice) -> None:
        if self._open is not None and reports.starts_anew(self._open, word.notice):
            self._scene.say(word.at, "A5", "a new row follows or is a pause, so the earlier halt had ended")
            self._end(self._open, word.notice.at, Basis.INFERRED, word.notice)
        episode = self._attest(word)
        if word.rank.voice == episode.rank.voice and word.notice.via is not Via.PAGE:
            episode.quoting = False
        if word.notice.until is not None and word.rank <= Rank.OPERATOR:
            episode.resume_time = word

    def _quote(self, word: RankedNotice) -> None:
        episode = self._open
        # A quote that names a cause of its own tells of a halt that was missed, and may outlast the wide one.
        unexplained = episode is None and (word.notice.reason in _WIDE_REASONS or word.notice.via is Via.PAGE)
        wide = [record for record in self._wide if record.covers(word.at)] if unexplained else []
        if wide:
            for record in wide:
                record.quoting |= word.rank is not Rank.RELAY
                record.evidence.append(word.notice)
            self._scene.say(word, "A2", "quoting in a halt of many symbols; still halted")
        elif word.notice.via is not Via.PAGE:
            episode = self._attest(word)
            episode.quoting |= word.rank.voice == episode.rank.voice
        elif episode is not None and reports.outages(episode.words, word.at, self._scene) is not None:
            # A page's quote time is a schedule. It opens nothing, for nothing would end that halt.
            episode.quoting = True
            episode.evidence.append(word.notice)
            self._scene.say(word, "A4", "quoting has begun by the page's schedule; still halted")
        else:
            self._scene.say(word, "A4", "changed nothing: a page's quote time is only a schedule")

    def _attest(self, word: RankedNotice) -> HaltEvidence:
        episode = self._open
        relay = word.rank is Rank.RELAY
        rule = "A3" if relay else "E1" if word.notice.symbol == ALL else "A2"
        if episode is None:
            episode = self._open = HaltEvidence(timed_to=word.at)
            self._episodes.append(episode)
            self._scene.say(word, rule, "opened an unconfirmed halt" if relay else "opened a halt")
        elif episode.rank is Rank.RELAY and not relay:
            self._scene.say(word, "B2", "confirmed the halt")
        elif word.notice.kind is Kind.QUOTE:
            self._scene.say(word, "A2", "quoting only; still halted")
        elif word.rank > episode.rank:
            self._scene.say(word, "A7", "agreed with the halt; a better source decides its reason")
        else:
            self._scene.say(word, "B2", "repeated the halt, with any new reason; the start does not move later")
        episode.attest(word)
        return episode

    def _resume_time(self, episode: HaltEvidence, word: RankedNotice) -> None:
        earlier = episode.resume_time
        if word.rank is Rank.RELAY or (word.rank > Rank.OPERATOR and earlier and earlier.rank <= Rank.OPERATOR):
            self._scene.say(word, "E2", "overruled: the listing market sets the resume time")
        else:
            episode.resume_time = word
            episode.evidence.append(word.notice)
            self._scene.say(word, "E2", "set the resume time")

    def _resume(self, episode: HaltEvidence, word: RankedNotice) -> None:
        say, notice = self._scene.say, word.notice
        if word.at < episode.holds_until:
            say(word, "B3", "overruled: the listing market said later that the halt still held")
        elif word.rank is Rank.RELAY:
            self._relay_resume(episode, word)
        elif self._echoes_last_end(episode, word):
            say(word, "B5", "changed nothing: a late copy of the resume that ended the halt before")
        elif word.rank <= Rank.OPERATOR and notice.restated:
            say(word, "A5", "ended the halt: a spin shows that its resume was missed")
            self._end(episode, word.at, Basis.INFERRED, notice)
        elif word.rank <= Rank.OPERATOR:
            say(word, "A2", "ended the halt")
            self._end(episode, word.at, Basis.OFFICIAL, notice)
        elif notice.restated and not episode.attested_by(notice.source):
            say(word, "A5", "overruled: only the listing market's spin ends a halt known from elsewhere")
        elif (outages := reports.outages(episode.words, word.at, self._scene)) is None:
            say(word, "A4", "overruled: an operator declared the halt, or an official feed that confirmed it is up")
        else:
            say(word, "A4", "ended the halt")
            self._end(episode, word.at, Basis.INFERRED if notice.restated else Basis.REPORTED, notice, *outages)

    def _relay_resume(self, episode: HaltEvidence, word: RankedNotice) -> None:
        if word.notice.market in episode.relays:
            episode.relays.remove(word.notice.market)
            episode.evidence.append(word.notice)
        if episode.rank is not Rank.RELAY:
            self._scene.say(word, "A3", "overruled: a relay cannot end a confirmed halt")
        elif episode.relays:
            self._scene.say(word, "A3", "not enough: a relay that raised the halt has not resumed")
        else:
            self._scene.say(word, "A3", "ended the unconfirmed halt: every relay that raised it has resumed")
            self._end(episode, word.at, Basis.RELAYED)

    def _echoes_last_end(self, episode: HaltEvidence, word: RankedNotice) -> bool:
        """One feed may carry a resume and the next halt before another has carried that resume."""
        if len(self._episodes) < 2 or word.rank is Rank.OPERATOR:
            return False
        before, source = self._episodes[-2], word.notice.source
        return (
            word.at <= (before.ended_at or 0) + TOLERANCE
            and episode.rank <= Rank.OPERATOR
            and before.attested_by(source)
            and not episode.attested_by(source)
            and not any(notice.source == source and notice.kind is Kind.RESUME for notice in before.evidence)
        )

    def _delist(self, word: RankedNotice) -> None:
        notice = word.notice
        if word.rank is Rank.RELAY or notice.listing_market not in (None, self._listing_market):
            self._scene.say(word, "A6", "overruled: only the listing market's deletion counts")
            return
        if self._open is not None:
            self._end(self._open, word.at, Basis.DELISTED, notice)
        self.delisted = notice
        self.delistings.append((word.at, None))
        self._scene.say(word, "A6", "delisted the symbol; this is no resume")

    def _relisted_by(self, word: RankedNotice) -> bool:
        notice = word.notice
        # Of all that a page shows, only a new row is the listing market speaking again.
        new_row = notice.kind is Kind.HALT and not notice.restated
        speaks = word.rank <= Rank.OPERATOR or (word.rank is not Rank.RELAY and (notice.via is Via.VENDOR or new_row))
        if speaks and notice.kind is not Kind.DELISTED:
            self.relist(notice)
        return self.delisted is None

    def _same_moment(self, word: RankedNotice) -> bool:
        """A second page's row joins a halt that ended in the second it began, instead of opening another."""
        assert self._open is not None
        first = self._open.words[0].notice
        return word.notice.via is Via.PAGE and word.notice.kind is Kind.HALT and word.notice.at <= first.at + TOLERANCE

    def _run_timers(self, up_to: int) -> None:
        episode, context = self._open, self._scene
        if episode is None:
            return
        timers: list[tuple[int, str, Notice | None]] = []
        if (due := sip_halts.end_time(episode, self._listing_market, context.rulebook)) is not None:
            timers.append((due, "E3", None))
        if (due := reports.schedule(episode)) is not None:
            timers.append((max(due, reports.rows_of(episode)[0].at), "A4", None))
        if episode.reason()[0] == Reason.LULD_PAUSE and (start := self._day_start(episode)):
            timers.append((start.at, "A5", start))
        for due, rule, cause in sorted(timers, key=lambda timer: timer[:2]):
            if due < episode.timed_to or due > up_to or not (cause or context.reached(due)):
                continue
            episode.timed_to = due + 1
            if due < episode.holds_until:
                context.say(due, "B3", "no end here: the listing market said later that the halt still held")
            elif cause is not None:
                context.say(cause, rule, "ended the pause: none outlasts the start of a new day")
                return self._end(episode, due, Basis.RULE, cause)
            elif rule == "E3":
                context.say(due, rule, "the SIP Halt ended by its resume time")
                return self._end(episode, due, Basis.RULE)
            elif (outages := reports.outages(episode.words, due, context)) is not None:
                context.say(due, rule, "the page's resumption time ended the halt")
                return self._end(episode, due, Basis.REPORTED, *outages)
            else:
                context.say(due, rule, "the page's resumption time passed; an operator or a live official feed decides")

    def _day_start(self, episode: HaltEvidence) -> Notice | None:
        if _outlived_its_pause(episode):
            return None
        # A relay's new day is no better than its resume.
        credible = [word for word in episode.words if word.rank is not Rank.RELAY] or episode.words
        return ending_day_start([word.notice for word in credible], self._scene)

    def _end(self, episode: HaltEvidence, at: int, basis: Basis, *evidence: Notice) -> None:
        episode.ended_at, episode.end_basis = at, basis
        episode.evidence += evidence
        self._open = None


def _outlived_its_pause(episode: HaltEvidence) -> bool:
    """Whether a lesser source has since told of another halt, which the best one missed. That may last the night."""
    halts = [word for word in episode.words if word.notice.kind is Kind.HALT]
    paused_at = max(word.at for word in halts if word.notice.reason == Reason.LULD_PAUSE)
    return any(
        word.at > paused_at + TOLERANCE and (word.rank is not Rank.RELAY or word.notice.market in episode.relays)
        for word in halts
    )
