import pytest
from hypothesis import given
from hypothesis import strategies as st

from haltstate.frames import Frames

SUBACK, PINGRESP = b"\x90\x03\x00\x01\x00", b"\xd0\x00"
STREAM = (
    SUBACK + b"\x40\x02\x01\x02" + b"\x31\x07\x00\x03a/b{}" + PINGRESP + b"\x30\x80\x80\x01\x00\x01t" + bytes(16_381)
)


@pytest.mark.parametrize("size", [1, 2, 7, len(STREAM)])
def test_any_chunking_gives_the_same_packets(size):
    frames = Frames()
    packets = [packet for at in range(0, len(STREAM), size) for packet in frames.feed(STREAM[at : at + size])]
    assert packets == [SUBACK, (258,), ("a/b", b"{}", True), PINGRESP, ("t", bytes(16_381), False)]


@pytest.mark.parametrize(
    "data",
    [b"\x30\xff\xff\xff\x7f", b"\x30\x80\x80\x80\x80", b"\x30\x02\x00\x09", b"\x30\x00", b"\x30\x03\x00\x01\xff"],
)
def test_a_malformed_packet_is_refused(data):
    with pytest.raises(ValueError):
        list(Frames().feed(data))


@given(st.binary(max_size=40))
def test_noise_never_yields_more_than_it_was_given(data):
    try:
        packets = list(Frames().feed(b"\x30" + data))
    except ValueError:
        return
    assert sum(len(each if isinstance(each, bytes) else getattr(each, "payload", b"")) for each in packets) <= len(data)
