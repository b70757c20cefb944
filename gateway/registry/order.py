"""One order for a symbol's notices, whatever order they came in.

B3: at equal `at` the notice sent later counts last; at equal `sent_at` too, the halt counts last.
B4: a halt declared for later starts then.
B5: the order depends only on the set of notices, so arrival order and duplicates never change the outcome.
B6: a channel's own order outranks its time stamps. Stamps date a halt, and merge one source with another.

Each notice is given a *place* on one time line. It starts at the notice's own time, and only ever moves later: behind
what its channel said before, and for a halt, to the last instant at which it is known to have held.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from operator import attrgetter, lt
from typing import Any

from msgspec.structs import replace

from feeds.market.times import LATEST, MILLISECOND, MINUTE, SECOND
from feeds.notice import FEEDS, RESUMES, Kind, Notice, Via
from gateway.registry.authority import Rank

TOLERANCE = 2 * SECOND  # Two times this close may be one event: pages drop fractions, and clocks differ.
SKEW = 100 * MILLISECOND  # Feeds stamp one event this far apart at most, and no halt is this short.

_HALTS = (Kind.HALT, Kind.VENUE_HALT)
_STOPS = (*_HALTS, Kind.QUOTE)
# Within one instant. A resume time can only follow the halt that it speaks of.
_KIND_ORDER = {kind: n for n, kind in enumerate((*RESUMES, Kind.DELISTED, Kind.QUOTE, *_HALTS, Kind.RESUME_TIME))}


@dataclass(slots=True, eq=False)
class RankedNotice:
    """A notice with its authority and its place. A page's row is one, however often it was rewritten."""

    notice: Notice
    rank: Rank
    versions: Sequence[Notice]  # As received; `notice` combines them.
    place: int
    behind: int = 0  # How many of its channel's notices come before it at the same place.


# A channel's notices in its order, each with when the channel ended that halt.
_Account = list[tuple[RankedNotice, int]]
_Key = Callable[[RankedNotice], Any]
_PLACE, _POSITION, _SENT_AT = attrgetter("place"), attrgetter("notice.position"), attrgetter("notice.sent_at")


def scheduled(notice: Notice) -> bool:
    return notice.at > notice.sent_at + TOLERANCE


def said_at(notice: Notice) -> int:
    return max(notice.at, notice.sent_at)


def is_row(notice: Notice) -> bool:
    return notice.via is Via.PAGE and notice.kind is Kind.HALT


def declares(notice: Notice) -> bool:
    """Whether it stops trading, and its time is when that happened. A restatement may bear that time too."""
    dated = not notice.restated or notice.at < notice.sent_at - TOLERANCE
    return dated and notice.kind in _STOPS


def in_order(notices: Iterable[Notice], rank: Callable[[Notice], Rank]) -> list[RankedNotice]:
    """Those of these notices that start, change or end a halt."""
    ordered = []
    channels: dict[tuple[str, str, bool], list[RankedNotice]] = {}
    rows: dict[tuple[str, int], list[Notice]] = {}
    for notice in notices:
        if notice.kind not in _KIND_ORDER:
            continue
        if is_row(notice):  # A page may rewrite anything in a row but its symbol and the second of its start.
            rows.setdefault((notice.market, notice.at // SECOND), []).append(notice)
        else:
            ordered.append(ranked := RankedNotice(notice, rank(notice), (notice,), notice.at))
            if notice.via is not Via.PAGE and not scheduled(notice):
                name = notice.position.channel if notice.position else notice.market
                channels.setdefault((notice.source, name, not notice.position), []).append(ranked)
    if channels:
        accounts = [_account(_as_sent(channel)) for channel in channels.values()]
        ended = _ended(accounts)
        for account in accounts:
            _place(account, ended)
    exact = [each for each in ordered if each.rank < Rank.RELAY and each.notice.via is not Via.PAGE] if rows else []
    for versions in rows.values():
        row = _combined(versions)
        ordered.append(RankedNotice(row, rank(row), versions, _place_of_row(row, exact)))
    return _sorted(ordered, _PLACE, _order)


def _sorted(notices: list[RankedNotice], first_part: _Key, key: _Key) -> list[RankedNotice]:
    """The whole key is slow to work out, and most symbols' notices are in order by its first part alone."""
    if len(notices) > 1 and not all(starmap(lt, pairwise(map(first_part, notices)))):
        return sorted(notices, key=key)
    return notices


def _as_sent(channel: list[RankedNotice]) -> list[RankedNotice]:
    """A source that has lost its saved state fetches old messages under a new numbering. They go in their place."""
    ordered: list[RankedNotice] = []
    for ranked in _sorted(channel, _POSITION if channel[0].notice.position else _SENT_AT, _order_in_channel):
        index = len(ordered)
        while index and _fetched_late(ranked.notice, ordered[index - 1].notice):
            index -= 1
        ordered.insert(index, ranked)
    return ordered


def _fetched_late(notice: Notice, other: Notice) -> bool:
    """Its number, its send time and our own clock must all agree, since a numbering may really have begun again."""
    if not (notice.position and other.position) or notice.position.numbering == other.position.numbering:
        return False
    earlier = notice.sent_at + TOLERANCE < min(other.sent_at, other.received_at) <= notice.received_at
    return earlier and notice.via in FEEDS and notice.position.sequence < other.position.sequence


def _order_in_channel(ranked: RankedNotice) -> tuple[object, ...]:
    return ranked.notice.position or (), ranked.notice.sent_at, _order(ranked)


def _order(ranked: RankedNotice) -> tuple[object, ...]:
    notice, row = ranked.notice, is_row(ranked.notice)
    # A page has no time of sending. Its row follows all else that has the same place.
    return (
        (ranked.place, row, ranked.behind, notice.at if row else notice.sent_at, _KIND_ORDER[notice.kind]),
        (notice.restated, ranked.rank, notice.source, notice.market, notice.symbol, notice.at, notice.until or 0),
        (notice.reason or "", notice.raw_reason or "", notice.doubtful, version_order(notice)),
    )


def _account(channel: list[RankedNotice]) -> _Account:
    """A resume dated before the halt that it follows is not that halt's end."""
    account, end = [], LATEST
    for index in reversed(range(len(channel))):
        notice = channel[index].notice
        if notice.kind in RESUMES:
            end, notice = notice.at, channel[max(index - 1, 0)].notice
        end = LATEST if notice.at > end and declares(notice) else end
        account.append((channel[index], end))
    return account[::-1]


def _ended(accounts: list[_Account]) -> _Account:
    """The resumes, and the halts that they ended. One notice stands for a halt's repeats."""
    found = {}
    for account in accounts:
        for each, end in account:
            if end <= each.notice.at + SKEW:
                found[id(each), 0] = each, end
            elif end < LATEST and declares(each.notice):
                found[each.notice.at, end] = each, end
    return list(found.values())


def _place(account: _Account, ended: _Account) -> None:
    before: RankedNotice | None = None
    last_action = 0
    for ranked, end in account:
        notice = ranked.notice
        # Numberings are ranked by when each was first heard, so two that overlap in time may come in either order.
        if before and before.notice.kind in _HALTS and _numbering(before.notice) != _numbering(notice):
            last_action = max(last_action, before.notice.at)
        if end < last_action:
            continue  # A halt that was over before the channel's last action is history, entered afterwards.
        if notice.kind in _HALTS:
            ranked.place = max(notice.at, min(end, _held_until(ranked, before, ended)))
        if before and ranked.place <= before.place:
            ranked.place, ranked.behind = before.place, before.behind + 1
        before, last_action = ranked, max(last_action, 0 if notice.restated else notice.at)


def _numbering(notice: Notice) -> int | None:
    return notice.position.numbering if notice.position else None


def _held_until(ranked: RankedNotice, before: RankedNotice | None, ended: _Account) -> int:
    """Until then, another feed's resume is a late copy of the one before this halt, or was given in error."""
    halt = ranked.notice
    sent_at = halt.sent_at if halt.via in FEEDS else 0  # B3: a feed's halt held when it was sent.
    copies = 0 if halt.restated else max(halt.at, sent_at) + SKEW
    # A resume that is stamped ahead was given when it was sent.
    if ahead := [end for each, end in ended if each.notice.sent_at < copies <= end and each.notice.kind in RESUMES]:
        copies = max(ahead) + 1
    for each, end in ended:
        if halt.at <= end < copies and _is_no_copy(each.notice, halt):
            copies = end - 1
    # Two snapshots with no sequence numbers are no channel: the resume is dated early, and may be the later word.
    snapshots = before and before.notice.restated and halt.restated and not halt.position
    if before and before.notice.kind in RESUMES and not snapshots:
        copies = max(copies, before.place + TOLERANCE)
    for each, end in ended:
        if halt.at <= end <= copies and each.rank is Rank.OPERATOR and each.notice.kind in RESUMES:
            copies = end - 1  # Nor is an operator's lift a copy.
    return max(copies, sent_at - TOLERANCE)


def _is_no_copy(other: Notice, halt: Notice) -> bool:
    """The same halt as another channel ended it, or a resume at its very instant that was sent later."""
    return (declares(other) and other.at >= halt.at - SKEW) or (other.at == halt.at and other.sent_at > halt.sent_at)


def _combined(versions: list[Notice]) -> Notice:
    """A4: from one page, the value received last counts, and a row that comes back open changes nothing."""
    if len(versions) == 1:
        return versions[0]
    versions.sort(key=lambda v: (v.until or 0, v.reason or "", v.raw_reason or "", v.at, v.doubtful, v.sent_at))
    versions.sort(key=version_order)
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


def version_order(notice: Notice) -> tuple[object, ...]:
    """Which of a source's notices with one time is the later. A page has no time of sending."""
    return bool(notice.position), notice.position, notice.received_at if notice.via is Via.PAGE else notice.sent_at


def _place_of_row(row: Notice, exact: Sequence[RankedNotice]) -> int:
    """A row's time may be cut to the second, which must not put it into the halt before its own."""
    near = [each for each in exact if abs(each.notice.at - row.at) <= TOLERANCE]
    if halts := [(n.at, each.place) for each in near if (n := each.notice).kind is Kind.HALT and not n.restated]:
        at, place = min(halts, key=lambda h: (h[0] // SECOND != row.at // SECOND, abs(h[0] - row.at), h))
        return min(place, at + SKEW)
    # No feed shows this halt, so a resume so near its start is of the one before, unless the row ends there too.
    last = row.at + (TOLERANCE if row.until is None or row.until > row.at + TOLERANCE else SECOND - 1)
    resumes = (each.place for each in near if each.notice.kind is Kind.RESUME)
    return max((place for place in resumes if row.at <= place <= last), default=row.at)


def misdated(notice: Notice) -> bool:
    return notice.at > notice.received_at + MINUTE and not scheduled(notice) and notice.via is not Via.PAGE


def redated(notices: list[Notice]) -> list[Notice]:
    """Put a notice stamped far ahead back where it arrived, once a later arrival shows that the stamp is wrong.

    No channel's order can do this: such a resume would end every later halt of the other sources.
    """
    if not any(map(misdated, notices)):
        return notices
    sound = [notice for notice in notices if not misdated(notice)]
    return [
        replace(notice, at=notice.received_at, sent_at=notice.received_at)
        if misdated(notice) and any(notice.received_at < s.received_at and _contradicts(s, notice) for s in sound)
        else notice
        for notice in notices
    ]


def _contradicts(later: Notice, notice: Notice) -> bool:
    # A page tells of old halts, so its row shows only that a resume had not yet happened.
    return later.at < notice.at and (
        later.via is not Via.PAGE or (notice.kind in RESUMES and later.at > notice.received_at)
    )
