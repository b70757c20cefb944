"""The published state, and the numbering of its changes."""

from msgspec.structs import replace

from gateway.engine.changes import stops_of
from gateway.engine.view import Listener, Update
from haltstate import Change, MarketState, Status, SymbolState, Timestamp


class ChangeLog:
    """Gives each change the next `seq`, and hands it to the listeners in that order."""

    def __init__(self, epoch: int) -> None:
        self.epoch = epoch
        self.seq = 0
        self.market = MarketState()
        self.states: dict[str, SymbolState] = {}
        self.listings: dict[str, str | None] = {}
        self.listings_version = 0
        self.listeners: list[Listener] = []

    def publish_market(self, market: MarketState, cause: int | None, now: int) -> None:
        """Only if it has changed, or is the run's first."""
        old = self.market
        if not self.seq or market != MarketState(old.breaker, old.listing_halts, old.venues):
            self.seq += 1
            since_seq = {key: old.since_seq.get(key, self.seq) for key in stops_of(market)}
            self.market = replace(
                market, since_seq=since_seq, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(now)
            )
            self._tell(self.market, cause)

    def publish(self, state: SymbolState, change: Change, cause: int | None, now: int) -> None:
        self.seq += 1
        state = replace(state, change=change, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(now))
        self.states[state.symbol] = state
        self._tell(state, cause)

    def update_listing(self, state: SymbolState) -> bool:
        """Returns whether the symbol has left the market that listed it."""
        symbol = state.symbol
        if state.status == Status.UNKNOWN and symbol in self.listings:
            del self.listings[symbol]
            self.listings_version += 1
            return True
        moved = self.listings.get(symbol) not in (None, state.listing_market)
        if state.status != Status.UNKNOWN and self.listings.get(symbol, "") != state.listing_market:
            self.listings[symbol] = state.listing_market
            self.listings_version += 1
        return moved

    def _tell(self, update: Update, cause: int | None) -> None:
        for listener in self.listeners:
            listener(update, cause)
