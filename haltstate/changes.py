"""The stream of changes that a client hands out."""

from collections import deque
from collections.abc import Callable
from threading import Condition, get_ident
from typing import TYPE_CHECKING, Self

from haltstate.messages import SymbolState

if TYPE_CHECKING:
    import asyncio

LIMIT = 50_000


class Changes:
    """States in the order they changed, from the call that made this until the client closes.

    Use `async for`, or `for` with the threaded client. Every symbol's latest state is always
    delivered. `missed` counts earlier ones that were not: lost on the way, or dropped because the reader was more
    than 50,000 behind.
    """

    def __init__(self, lost_on_the_way: Callable[[], int]) -> None:
        self._lost_on_the_way = lost_on_the_way
        self._dropped = -lost_on_the_way()
        self._states: deque[SymbolState] = deque()
        self._limit = LIMIT
        self._ready = Condition()
        self._waiters: dict[asyncio.Future[None], int] = {}  # Each with the thread that it waits on.
        self._closed = False

    @property
    def missed(self) -> int:
        return self._dropped + self._lost_on_the_way()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> SymbolState:
        with self._ready:
            self._ready.wait_for(lambda: self._states or self._closed)
            if self._states:
                return self._states.popleft()
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> SymbolState:
        import asyncio

        while True:
            with self._ready:
                if self._states:
                    return self._states.popleft()
                if self._closed:
                    raise StopAsyncIteration
                waiter = asyncio.get_running_loop().create_future()
                self._waiters[waiter] = get_ident()
            try:
                await waiter
            finally:
                with self._ready:
                    self._waiters.pop(waiter, None)

    def _put(self, state: SymbolState) -> None:
        with self._ready:
            self._states.append(state)
            if len(self._states) > self._limit:
                self._keep_the_latest()
            self._wake()

    def _close(self) -> None:
        with self._ready:
            self._closed = True
            self._wake()

    def _keep_the_latest(self) -> None:
        latest: dict[str, SymbolState] = {}
        for state in reversed(self._states):
            latest.setdefault(state.symbol, state)
        self._dropped += len(self._states) - len(latest)
        self._states = deque(reversed(latest.values()))
        self._limit = max(LIMIT, 2 * len(latest))

    def _wake(self) -> None:
        self._ready.notify_all()
        while self._waiters:
            waiter, thread = self._waiters.popitem()
            if thread == get_ident():
                _release(waiter)
            elif not waiter.get_loop().is_closed():
                waiter.get_loop().call_soon_threadsafe(_release, waiter)


def _release(waiter: "asyncio.Future[None]") -> None:
    if not waiter.done():
        waiter.set_result(None)
