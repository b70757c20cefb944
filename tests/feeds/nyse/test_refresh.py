from struct import pack

import dpkt
import pytest

from feeds.nyse.snapshot import RefreshRequest
from feeds.transport.snapshot_request import Declined, Live
from tests.support import exchanges as x
from tests.support.wire import at

TEN = at("10:00")


def heartbeat(sequence):
    return x.pillar(sequence, [], TEN, flag=1)


def symbol(sequence, index, flag):
    header = pack("<HHHHII", 16, 35, 1, 1, 500 + index, 1)
    return x.pillar(sequence, [header, x.pillar_mapping(index, "A"), x.pillar_status(index, "O", "~", TEN)], TEN, flag)


def hear(*packets):
    request = RefreshRequest("HALT", 11, 1, Live())
    asked = [bool(request.receive_datagram(packet)) for packet in packets]
    return asked.index(True), request.done, sorted({entry.as_of for entry in request.entries})


def test_each_symbol_has_its_own_number_and_two_lines_make_one_refresh():
    first, middle, last = symbol(10, 1, 18), symbol(13, 2, 19), symbol(16, 3, 20)
    assert hear(heartbeat(10), first, last, first, middle) == (0, True, [501, 502, 503])


def test_it_asks_only_when_another_clients_refresh_has_ended():
    assert hear(symbol(10, 2, 19), symbol(13, 3, 20)) == (1, False, [])


def test_the_tail_of_a_refresh_that_paused_is_not_taken_for_a_whole_one():
    assert hear(heartbeat(10), symbol(10, 2, 19), symbol(13, 3, 20)) == (0, False, [])


def test_a_channel_of_one_symbol_sends_only_a_last():
    assert hear(heartbeat(10), symbol(10, 1, 20)) == (0, True, [501])


def test_a_packet_lost_on_every_line_fails_the_refresh():
    with pytest.raises(Declined, match="message 13 of its refresh was lost"):
        hear(heartbeat(10), symbol(10, 1, 18), symbol(16, 3, 20), *[heartbeat(19)] * 4)


def test_a_real_refresh_packet_gives_its_mapping_and_status_the_live_channels_number(data):
    with (data / "captures/pillar/national_2023_refresh.pcap").open("rb") as file:
        [(_, frame)] = dpkt.pcap.Reader(file)
    request = RefreshRequest("HALT", 109, 1, Live())
    request.receive_datagram(heartbeat(1_379_122))
    request.receive_datagram(bytes(dpkt.ethernet.Ethernet(frame).ip.udp.data))
    assert [(entry.message[2], entry.as_of) for entry in request.entries] == [(3, 512_086), (34, 512_086)]
