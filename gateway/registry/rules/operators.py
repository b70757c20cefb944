"""An operator's entries.

A9: an operator can withdraw any one entry, which then never counted; nothing else changes. A `lift` dated ahead ends
only halts that were known when it was entered. A `lift` never makes a symbol known.
"""

from collections.abc import Sequence
from zlib import crc32

from feeds.notice import Kind, Notice, Via
from gateway.registry.order import TOLERANCE, scheduled, version_order

NOT_KNOWN = "ended nothing: it was dated ahead, and this halt was not known when it was entered"

_DECLARED_BY = {Kind.RESUME: Kind.HALT, Kind.VENUE_RESUME: Kind.VENUE_HALT}


def entry_id(entry: Notice) -> str:
    """Made from the entry itself, so that those in a journal of any age have one."""
    return f"{crc32(f'{entry.sent_at:d} {entry.at:d} {entry.kind} {entry.symbol} {entry.market}'.encode()):08x}"


def is_entry(notice: Notice) -> bool:
    return notice.via is Via.OPERATOR and notice.kind is not Kind.WITHDRAW


def is_lift(notice: Notice) -> bool:
    return notice.via is Via.OPERATOR and (notice.kind in _DECLARED_BY or notice.on is False)


def names_symbol(notice: Notice) -> bool:
    return not (is_lift(notice) or (notice.via is Via.OPERATOR and notice.kind is Kind.RESUME_TIME))


def withdrawn(notices: Sequence[Notice]) -> dict[Notice, Notice]:
    """Each entry that never counted, and what withdrew it. So does a `lift` dated ahead to the entry's own start."""
    entries = [notice for notice in notices if notice.via is Via.OPERATOR]
    if not entries:
        return {}
    by_id = {each.withdraws: each for each in entries if each.kind is Kind.WITHDRAW}
    found = {each: by_id[key] for each in entries if is_entry(each) and (key := entry_id(each)) in by_id}
    lifts = [each for each in entries if is_lift(each) and scheduled(each) and each not in found]
    return {entry: lift for lift in lifts for entry in entries if _cancels(lift, entry)} | found


def _cancels(lift: Notice, entry: Notice) -> bool:
    same = (entry.kind, entry.at, entry.symbol, entry.market, entry.level) == (
        (_DECLARED_BY.get(lift.kind, lift.kind), lift.at, lift.symbol, lift.market, lift.level)
    )
    return same and not is_lift(entry) and version_order(entry) < version_order(lift)


def may_end(resume: Notice, reports: Sequence[Notice]) -> bool:
    """False for a `lift` dated ahead, if any report of the halt since its entry tells of more than was known then."""
    if not (is_lift(resume) and scheduled(resume)):
        return True
    entered = resume.received_at
    known_from = min((report.at for report in reports if report.received_at <= entered), default=None)
    return known_from is not None and all(
        report.via is not Via.OPERATOR
        and known_from <= report.at + TOLERANCE
        and (report.restated or report.at <= entered)
        for report in reports
        if report.received_at > entered
    )
