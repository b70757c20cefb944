"""One order for a symbol's notices, whatever order they came in.

B3: at equal `at` the notice sent later counts last; at equal `sent_at` too, the halt counts last.
B5: the order depends only on the set of notices, so arrival order and duplicates never change the outcome.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from feeds.market.times import MILLISECOND, MINUTE, SECOND
from feeds.notice import Kind, Notice, Via
from gateway.registry.authority import Rank

TOLERANCE = 2 * SECOND  # Two times this close may be one event: pages drop fractions, and clocks differ.
SKEW = 100 * MILLISECOND  # Feeds stamp one event this far apart at most, and no halt is this short.
MISDATED = MINUTE

# Within one instant. A resume time can only follow the halt that it speaks of.
_KIND_ORDER = {Kind.RESUME: 0, Kind.DELISTED: 1, Kind.QUOTE: 2, Kind.HALT: 3, Kind.RESUME_TIME: 4}


@dataclass(slots=True, eq=False)
class RankedNotice:
    """A notice about a Regulatory Halt, with its voice. A page's row is one word, however often it was rewritten."""

    notice: Notice
    rank: Rank
    versions: Sequence[Notice]  # As received; `notice` combines them.
    at: int  # Its place in the order, which for a row may differ a little from the notice's time.
    holds_until: int = 0  # No end before this counts.


def scheduled(notice: Notice) -> bool:
    """B4: declared for later."""
    return notice.at > notice.sent_at + TOLERANCE


def redated(notices: list[Notice]) -> list[Notice]:
    """Put a notice stamped far in the future back where it arrived, once a later arrival shows the stamp is wrong.

    Otherwise one resume with a corrupt time would hide every later halt, and one such halt could never end.
    """
    if not any(map(_misdated, notices)):
        return notices
    sound = [notice for notice in notices if not _misdated(notice) and notice.via is not Via.PAGE]
    return [
        replace(notice, at=notice.received_at, sent_at=notice.received_at)
        if _misdated(notice) and any(s.received_at > notice.received_at and s.at < notice.at for s in sound)
        else notice
        for notice in notices
    ]


def after_those_held(notice: Notice, held: Sequence[Notice], now: int) -> Notice:
    """Receipt times stand for the order of arrival, in `redated` and among a row's versions.

    One that is held and later than `now` shows that the clock has stepped back. Where the order matters, the new
    notice is then given a receipt time that keeps it.
    """
    if notice.via is Via.PAGE and notice.kind is Kind.HALT:
        versions = (n for n in held if n.via is Via.PAGE and n.kind is Kind.HALT and row_key(n) == row_key(notice))
        last = max((version.received_at for version in versions), default=0)
        return replace(notice, received_at=last + 1) if last > now else notice
    if _misdated(notice) and (last := max((each.received_at for each in held), default=0)) > now:
        return replace(notice, received_at=min(last, notice.at))
    return notice


def _misdated(notice: Notice) -> bool:
    return notice.at > notice.received_at + MISDATED and not scheduled(notice) and notice.via is not Via.PAGE


def in_order(notices: Sequence[Notice], rank: Callable[[Notice], Rank]) -> list[RankedNotice]:
    """The words among these notices."""
    words = []
    rows: dict[tuple[str, int], list[Notice]] = {}
    for notice in notices:
        if notice.kind is Kind.HALT and notice.via is Via.PAGE:
            rows.setdefault(row_key(notice), []).append(notice)
        elif notice.kind in _KIND_ORDER:
            words.append(RankedNotice(notice, rank(notice), (notice,), notice.at))
    official = [word for word in words if word.rank <= Rank.OPERATOR]
    for word in official:
        if word.notice.kind is Kind.HALT and word.notice.sent_at > word.at + TOLERANCE and word.rank <= Rank.DIRECT:
            word.holds_until = _holds_until(word.notice, official)
    for versions in rows.values():
        row = _combined(versions)
        words.append(RankedNotice(row, rank(row), versions, _place(row, official)))
    if len(words) > 1:
        words.sort(key=_order)
        if _move_slow_resumes(words):
            words.sort(key=_order)
    return words


def row_key(notice: Notice) -> tuple[str, int]:
    """A page may rewrite anything in a row but its symbol and the second of its start."""
    return notice.market, notice.at // SECOND


def _order(word: RankedNotice) -> tuple[object, ...]:
    notice = word.notice
    # A page has no time of sending. Its row follows all else that has the same place.
    is_row = notice.via is Via.PAGE and notice.kind is Kind.HALT
    return (
        (word.at, is_row, notice.at if is_row else notice.sent_at, _KIND_ORDER[notice.kind], notice.restated),
        (word.rank, notice.source, notice.market, notice.reason or "", notice.raw_reason or "", notice.until or 0),
    )


def place_of_resume(resume: Notice, halts: Sequence[Notice]) -> int:
    """One feed may stamp the next halt before another has stamped the resume that came first.

    So a feed's resume goes before a halt that only others declared an instant earlier. `halts` are in order.
    """
    recent = [halt for halt in halts if resume.at - 2 * SKEW <= halt.at <= resume.at]
    if resume.via not in (Via.SIP, Via.DIRECT) or any(halt.source == resume.source for halt in recent):
        return resume.at
    declared = (halt.at for halt in recent if not halt.restated and halt.sent_at <= halt.at + TOLERANCE)
    return next((at - 1 for at in declared if resume.at - SKEW <= at < resume.at), resume.at)


def _move_slow_resumes(words: Sequence[RankedNotice]) -> bool:
    """Returns whether any moved."""
    moved = False
    halts: list[Notice] = []
    for word in words:
        notice = word.notice
        if notice.kind is Kind.HALT and notice.via is not Via.PAGE:
            halts.append(notice)
        elif notice.kind is Kind.RESUME and word.rank <= Rank.DIRECT and halts and halts[-1].at >= word.at - SKEW:
            word.at = place_of_resume(notice, halts)
            moved |= word.at != notice.at
    return moved


def _combined(versions: list[Notice]) -> Notice:
    """A4: from one page, the value received last counts, and a row that comes back open changes nothing."""
    if len(versions) == 1:
        return versions[0]
    versions.sort(key=lambda v: (v.received_at, v.until or 0, v.reason or "", v.raw_reason or "", v.at, v.doubtful))
    newest_first = versions[::-1]
    last = newest_first[0]
    with_reason = next((version for version in newest_first if version.reason or version.raw_reason), last)
    return replace(
        last,
        at=next((version.at for version in newest_first if version.at % SECOND), last.at),
        until=next((version.until for version in newest_first if version.until is not None), None),
        reason=with_reason.reason,
        raw_reason=with_reason.raw_reason,
        restated=all(version.restated for version in versions),
    )


def _place(row: Notice, official: Sequence[RankedNotice]) -> int:
    """A row's time may be cut to the second, which must not put it into the halt before its own."""
    near = [word for word in official if abs(word.at - row.at) <= TOLERANCE]
    if halts := [word.at for word in near if word.notice.kind is Kind.HALT and not word.notice.restated]:
        return min(halts, key=lambda at: (at // SECOND != row.at // SECOND, abs(at - row.at), at))
    resumes = (word.at for word in near if word.notice.kind is Kind.RESUME)
    return max((at for at in resumes if at // SECOND * SECOND == row.at), default=row.at)


def _holds_until(halt: Notice, official: Sequence[RankedNotice]) -> int:
    """B3: a halt sent well after its start also says that it still held when it was sent.

    That voids a resume given in error, unless the resume was sent later still, as from a feed that is merely slow.
    """
    for word in official:
        resume = word.notice
        if resume.kind is Kind.RESUME and halt.at <= resume.at < halt.sent_at:
            one_stream = resume.source == halt.source and not halt.restated
            if resume.sent_at > halt.sent_at - (0 if one_stream else TOLERANCE):
                return 0
    return halt.sent_at
