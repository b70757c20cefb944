"""JSON Schemas of the four payloads. `python -m gateway.mqtt.schemas docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from haltstate import Heartbeat, MarketState, Snapshot, SymbolState, Timestamp

PAYLOADS = {"state": SymbolState, "market": MarketState, "snapshot": Snapshot, "gateway": Heartbeat}


def schema_text(topic: str) -> str:
    schema = msgspec.json.schema(PAYLOADS[topic], schema_hook=_describe)
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=2) + "\n"


def _describe(kind: type) -> dict[str, Any]:
    if kind is not Timestamp:
        raise NotImplementedError(kind)
    return {"type": "string", "format": "date-time", "pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$"}


if __name__ == "__main__":
    for name in PAYLOADS:
        Path(sys.argv[1], f"{name}.json").write_text(schema_text(name))
