"""What subscribers of a halt gateway import. The names in `__all__` are the public Python API."""

from haltstate.answers import StaleError
from haltstate.changes import Changes
from haltstate.client import HaltClient, ThreadedHaltClient
from haltstate.codec import decode, encode
from haltstate.history import History
from haltstate.messages import (
    Coverage,
    Halt,
    Heartbeat,
    MarketState,
    OrderRules,
    Orders,
    SourceHealth,
    SymbolState,
    VenueBlock,
    Verdict,
)
from haltstate.snapshot import Snapshot
from haltstate.timestamp import Timestamp
from haltstate.topics import Topics
from haltstate.vocabulary import Basis, Change, CoverageLevel, Flag, Reason, Status, Why

__all__ = [
    "Basis",
    "Change",
    "Changes",
    "Coverage",
    "CoverageLevel",
    "Flag",
    "Halt",
    "HaltClient",
    "Heartbeat",
    "History",
    "MarketState",
    "OrderRules",
    "Orders",
    "Reason",
    "Snapshot",
    "SourceHealth",
    "StaleError",
    "Status",
    "SymbolState",
    "ThreadedHaltClient",
    "Timestamp",
    "Topics",
    "VenueBlock",
    "Verdict",
    "Why",
    "decode",
    "encode",
]
