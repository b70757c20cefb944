"""What the HTTP server needs of the daemon."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from feeds.notice import Notice
from gateway.engine.view import View
from haltstate import Heartbeat

if TYPE_CHECKING:
    from gateway.registry import Rulebook


class Backend(Protocol):
    """Every method is called on the event loop."""

    @property
    def view(self) -> View: ...

    @property
    def rulebook(self) -> "Rulebook": ...

    def now(self) -> int: ...

    def companies(self) -> dict[str, str]:
        """The directories' name for each symbol."""

    def heartbeat(self) -> Heartbeat: ...

    def unready(self) -> list[str]:
        """Why the gateway should not be relied on now, a sentence each. Empty when it is ready."""

    def metrics(self) -> bytes:
        """The Prometheus text format."""

    def entry(self, key: str) -> Notice | None:
        """The operator's entry with this ID, if it is still held."""

    def submit(self, notices: Sequence[Notice]) -> None:
        """Journal and apply these, so that `view.market` and `view.state` show them."""
