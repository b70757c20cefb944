"""Sets of notices, each kept in the order of their times."""

from bisect import bisect_left, bisect_right

from msgspec.structs import replace

from feeds.notice import Kind, Notice
from gateway.registry.order import is_row


def insert(notices: list[Notice], notice: Notice) -> bool:
    """Add a notice, and say whether it is news. B5: of several copies, the first received is kept."""
    if not notices or notices[-1].at < notice.at:
        notices.append(notice)
        return True
    end = bisect_right(notices, _time(notice), key=_time)
    for index in range(bisect_left(notices, _time(notice), key=_time), end):
        held = notices[index]
        if held.sent_at == notice.sent_at and held.kind is notice.kind and _content(held) == _content(notice):
            notices[index] = min(held, notice, key=lambda copy: (copy.received_at, copy.position))
            return notices[index] is not held
    notices.insert(end, notice)
    return True


def _time(notice: Notice) -> tuple[int, bool]:
    return notice.at, notice.kind is Kind.SOURCE_UP  # At one instant up counts last, so that no page ends a halt.


def _content(notice: Notice) -> Notice:
    if notice.position:  # A source that has lost its saved state fetches old messages under a new numbering.
        return replace(notice, received_at=0, position=replace(notice.position, numbering=0))
    return notice if is_row(notice) else replace(notice, received_at=0)  # A page may go back to an earlier value.
