"""What the publisher, the HTTP server and the metrics may know of the running daemon."""

from collections.abc import Callable, Mapping
from typing import Protocol

from haltstate import MarketState, OrderRules, SymbolState

Update = SymbolState | MarketState
Listener = Callable[[Update, int | None], None]
"""Takes each change in `seq` order, and when the notice that caused it was received. It must not block."""


class View(Protocol):
    """The published state. Every value is as of `seq`."""

    @property
    def epoch(self) -> int: ...

    @property
    def seq(self) -> int: ...

    @property
    def market(self) -> MarketState: ...

    @property
    def states(self) -> dict[str, SymbolState]:
        """The last one published for each symbol. One that never changed has none."""

    @property
    def listings(self) -> dict[str, str | None]:
        """Every known symbol's listing market."""

    @property
    def listings_version(self) -> int:
        """Rises when `listings` changes, which alone publishes no state and takes no `seq`."""

    @property
    def order_rules(self) -> Mapping[str, OrderRules]: ...

    @property
    def settled(self) -> bool:
        """False while the states that follow from `market` are still being worked out."""

    @property
    def busy(self) -> bool:
        """Whether any notice that has been taken in may still lead to a change."""

    def state(self, symbol: str) -> SymbolState:
        """The state of any symbol, published or not."""

    def restate(self, symbol: str) -> None:
        """Publish this symbol's state soon, changed or not."""

    def listen(self, listener: Listener) -> None: ...
