"""The snapshot's payload, kept up to date a change at a time, so that taking one does not hold up a halt."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Hashable
from typing import Any

from msgspec import Raw

from gateway.engine.view import View
from haltstate import Snapshot, SymbolState, Timestamp, VenueBlock, encode
from haltstate.snapshot import Cohort, Group, gist, is_plain

# 13,000 symbols cost at most some 830 kB in `listings` and `groups`, so this keeps the whole under 1 MB.
WHOLE_STATES_BYTES = 160_000


def _encoded(value: object) -> Any:
    """Stands in for `value` in a message, and is copied into the payload as it is."""
    return Raw(encode(value))


class SnapshotBuilder:
    """It gives as many states whole as there is room for, halted ones first, and abridges the rest."""

    def __init__(self, view: View, instance: str) -> None:
        self._view = view
        self._instance = instance
        self._listings: tuple[int, Any] = (-1, None)  # With their version.
        self._states: dict[str, SymbolState] = {}  # All but the plain.
        self._groups: dict[Hashable, _Members] = {}
        self._room = WHOLE_STATES_BYTES
        # Both are keyed by whether a halt holds. The abridged wait for room, in order.
        self._whole: dict[bool, dict[str, Any]] = {True: {}, False: {}}
        self._abridged: dict[bool, OrderedDict[str, Hashable]] = {True: OrderedDict(), False: OrderedDict()}
        for state in view.states.values():
            self.update(state)

    def update(self, state: SymbolState) -> None:
        """Call with every state that the View publishes."""
        before = self._states.pop(state.symbol, None)
        was_whole = before is not None and self._remove(before)
        if not is_plain(state):
            self._states[state.symbol] = state
            self._abridge(state, first_in_line=was_whole)

    def build(self, now: int) -> bytes:
        view = self._view
        self._fill_room()
        if self._listings[0] != view.listings_version:
            listings: dict[str, list[str]] = defaultdict(list)
            for symbol, market in view.listings.items():
                listings[market or ""].append(symbol)
            self._listings = (view.listings_version, _encoded(listings))
        return encode(
            Snapshot(
                instance=self._instance,
                epoch=view.epoch,
                seq=view.seq,
                listings_version=view.listings_version,
                taken_at=Timestamp(now),
                market=view.market,
                order_rules=dict(view.order_rules),
                listings=self._listings[1],
                states=[*self._whole[True].values(), *self._whole[False].values()],
                groups=[members.group() for members in self._groups.values()],
            )
        )

    def _fill_room(self) -> None:
        for halted in (True, False):
            while waiting := self._abridged[halted]:
                state = self._states[next(iter(waiting))]
                whole = _encoded(state)
                while halted and len(whole) > self._room and self._whole[False]:
                    displaced = self._states[next(reversed(self._whole[False]))]
                    self._remove(displaced)
                    self._abridge(displaced, first_in_line=True)
                if len(whole) > self._room:
                    return
                self._remove(state)
                self._whole[halted][state.symbol] = whole
                self._room -= len(whole)

    def _abridge(self, state: SymbolState, *, first_in_line: bool) -> None:
        key, waiting = gist(state), self._abridged[state.halt is not None]
        waiting[state.symbol] = key
        if first_in_line:
            waiting.move_to_end(state.symbol, last=False)
        if (members := self._groups.get(key)) is None:
            members = self._groups[key] = _Members(state)
        members.add(state)

    def _remove(self, state: SymbolState) -> bool:
        """Returns whether it was whole."""
        halted = state.halt is not None
        if (whole := self._whole[halted].pop(state.symbol, None)) is not None:
            self._room += len(whole)
            return True
        key = self._abridged[halted].pop(state.symbol)
        if not self._groups[key].remove(state):
            del self._groups[key]
        return False


class _Members:
    """The states of one group. Only a cohort that has changed is encoded again."""

    def __init__(self, like: SymbolState) -> None:
        self._like = like
        self._blocks = {venue: Counter[VenueBlock]() for venue in like.venues}
        self._cohorts: dict[Timestamp | None, dict[str, None]] = defaultdict(dict)
        self._encoded: dict[Timestamp | None, Any] = {}
        self._changed: dict[Timestamp | None, None] = {}

    def add(self, state: SymbolState) -> None:
        start = state.halt.started_at if state.halt else None
        self._cohorts[start][state.symbol] = self._changed[start] = None
        for venue, block in state.venues.items():
            self._blocks[venue][block] += 1

    def remove(self, state: SymbolState) -> bool:
        """Returns whether any are left."""
        start = state.halt.started_at if state.halt else None
        del self._cohorts[start][state.symbol]
        self._changed[start] = None
        if not self._cohorts[start]:
            del self._cohorts[start], self._changed[start]
            self._encoded.pop(start, None)
        for venue, block in state.venues.items():
            blocks = self._blocks[venue]
            blocks[block] -= 1
            if not blocks[block]:
                del blocks[block]
        return bool(self._cohorts)

    def group(self) -> Group:
        for start in self._changed:
            self._encoded[start] = _encoded(Cohort(start, list(self._cohorts[start])))
        self._changed.clear()
        like, halt = self._like, self._like.halt
        return Group(
            status=like.status,
            reason=halt.reason if halt else None,
            start_basis=halt.start_basis if halt else None,
            confirmed=bool(halt and halt.confirmed),
            venues={venue: min(blocks, key=lambda block: block.since) for venue, blocks in self._blocks.items()},
            ssr=like.ssr or None,
            cohorts=list(self._encoded.values()),
        )
