"""What subscribers of a halt gateway import. The names in `__all__` are the public Python API."""

from haltstate.codec import decode, encode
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
    "Coverage",
    "CoverageLevel",
    "Flag",
    "Halt",
    "Heartbeat",
    "MarketState",
    "OrderRules",
    "Orders",
    "Reason",
    "Snapshot",
    "SourceHealth",
    "Status",
    "SymbolState",
    "Timestamp",
    "Topics",
    "VenueBlock",
    "Verdict",
    "Why",
    "decode",
    "encode",
]
