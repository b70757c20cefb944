"""When time alone may next change each symbol's state."""

from heapq import heappop, heappush


class Timers:
    """One timer a symbol. One that was replaced stays in the heap until its time, and is then passed over."""

    def __init__(self) -> None:
        self._times: dict[str, int] = {}
        self._heap: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def first(self) -> int | None:
        return self._heap[0][0] if self._heap else None

    def set(self, symbol: str, at: int) -> None:
        if at != self._times.get(symbol):
            self._times[symbol] = at
            heappush(self._heap, (at, symbol))

    def take_due(self, now: int) -> list[str]:
        due = []
        while self._heap and self._heap[0][0] <= now:
            at, symbol = heappop(self._heap)
            if self._times.get(symbol) == at:
                del self._times[symbol]
                due.append(symbol)
        return due
