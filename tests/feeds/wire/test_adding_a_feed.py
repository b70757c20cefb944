import re

from feeds.wire.channel import Channel
from tests.support import ROOT
from tests.support.wire import at, said


def test_the_example_in_the_docs_decodes():
    page = (ROOT / "docs" / "guides/adding-a-feed.md").read_text()
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    channel = Channel(example["AcmeDecoder"]("acme"))
    packet = b"ACME\0\0\0\1\2" + b"T" * 18 + b"S" + at("10:00").to_bytes(8) + b"ABR-D   H"
    assert said(channel.receive(packet, at("10:01")), "symbol", "at") == [f"halt ABR.PRD {at('10:00')}"]
    assert not channel.receive(packet, at("10:01"), 1)
