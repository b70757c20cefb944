import json

import pytest
from jsonschema import Draft202012Validator

from gateway.mqtt import snapshot_builder
from gateway.mqtt.schemas import PAYLOADS, schema_text
from haltstate import VenueBlock
from tests.support import ROOT
from tests.support.fake_gateway import T0, FakeView, Wire, a_halt

SCHEMAS = ROOT / "docs" / "schemas"


@pytest.mark.parametrize("topic", PAYLOADS)
def test_the_schemas_are_current(topic):
    assert (SCHEMAS / f"{topic}.json").read_text() == schema_text(topic), (
        "run: python -m gateway.mqtt.schemas docs/schemas"
    )


@pytest.mark.parametrize("topic", PAYLOADS)
def test_what_is_published_fits_its_schema(topic, monkeypatch):
    monkeypatch.setattr(snapshot_builder, "WHOLE_STATES_BYTES", 600)
    wire = Wire(view := FakeView())
    view.halt("AAPL")
    view.halt("IBM")
    view.change("BRK.B", venues={"IEXG": VenueBlock("operational_halt", T0)})
    view.stop_many("breaker", breaker=a_halt("*", "market_wide_1"))
    view.settled = True
    wire.run(1)
    wire.send("halts/v1/gateway", wire.outbox.offline())

    validator = Draft202012Validator(json.loads((SCHEMAS / f"{topic}.json").read_text()))
    payloads = [json.loads(payload) for name, payload in wire.sent if name.split("/")[2] == topic]
    for payload in payloads:
        validator.validate(payload)
    assert not validator.is_valid({**payloads[-1], "seq": "1"})
    assert topic != "snapshot" or (payloads[-1]["states"] and payloads[-1]["groups"])
