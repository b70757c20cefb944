"""A set of notices in the order of their times."""

from bisect import bisect_left, bisect_right
from operator import attrgetter

from msgspec.structs import replace

from feeds.notice import Kind, Notice, Via
from gateway.registry.timeline import row_key

_AT = attrgetter("at")


def insert(notices: list[Notice], notice: Notice) -> bool:
    """Add a notice, and say whether it is news. Of copies that differ only in receipt, the first received is kept."""
    end = bisect_right(notices, notice.at, key=_AT)
    if not end or notices[end - 1].at != notice.at:
        notices.insert(end, notice)
        return True
    same_time = range(bisect_left(notices, notice.at, key=_AT), end)
    copies = [index for index in same_time if _same(notices[index], notice)]
    if not copies:
        notices.insert(end, notice)
        return True
    if notice.via is Via.PAGE and notice.kind is Kind.HALT:
        return _insert_row(notices, notice, copies)
    if notice.received_at < notices[copies[0]].received_at:
        notices[copies[0]] = notice
        return True
    return False


def _insert_row(notices: list[Notice], row: Notice, copies: list[int]) -> bool:
    """A page may go back to an earlier value, and the one received last counts. So the last copy is kept too."""
    first, last = notices[copies[0]], notices[copies[-1]]
    if row.received_at < first.received_at:
        if first is last:
            notices.insert(copies[0], row)
        else:
            notices[copies[0]] = row
        return True
    if row.received_at <= last.received_at:
        return False
    overtaken = any(
        other.via is Via.PAGE
        and row_key(other) == row_key(row)
        and other.received_at >= last.received_at
        and not _same(other, row)
        for other in notices
    )
    if first is last:
        notices.insert(copies[0] + 1, row)
    else:
        notices[copies[-1]] = row
    return overtaken


def _same(one: Notice, other: Notice) -> bool:
    return (
        one.source == other.source and one.kind is other.kind and replace(one, received_at=other.received_at) == other
    )
