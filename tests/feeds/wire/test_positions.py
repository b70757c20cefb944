"""Rule B6: whatever order packets come in, their notices' positions give the order in which they were sent."""

from datetime import date

import msgspec
import pytest

from feeds.files.reader import InputReader, parse_input
from feeds.market.times import DAY, HOUR, SECOND
from feeds.nasdaq.encode import itch_action
from feeds.notice import Kind
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.channel import ANSWERS, Channel
from feeds.wire.decoder import REFRESH, RESET, UNSEQUENCED
from feeds.wire.encode import binary_file, mold_packet
from tests.feeds.wire import test_exchanges as exchanges
from tests.feeds.wire.test_sequencer import HEADER, START, WRAP, B, Letters
from tests.support import exchanges as x
from tests.support.captures import capture


class Feed:
    def __init__(self):
        self.channel, self.now, self.notices = Channel(Letters("feed")), START, []

    def send(self, first, letters, line=0, role=0, session=0, stream=0):
        self.now += 1000
        packet = HEADER.pack(role, stream, session, first) + letters.encode()
        self.notices += self.channel.receive(packet, self.now, line)
        return self

    def restart(self, state):
        self.channel = Channel(Letters("feed"), on_error=pytest.fail)
        if state:
            self.channel.restore(state)
        return self

    @property
    def order(self):
        return in_order(self.notices)


def in_order(notices):
    return "".join(each.symbol for each in sorted((n for n in notices if n.position), key=lambda n: n.position))


def test_a_gap_filled_late_falls_into_place_even_after_it_was_given_up():
    feed = Feed().send(10, "A").send(14, "E").send(11, "B", B).send(13, "D", ANSWERS)
    feed.channel.finish()
    assert feed.send(12, "C").order == "ABCDE"


@pytest.mark.parametrize("opening", [{"session": 1}, {"role": RESET}], ids=str)
def test_a_lagging_line_stays_in_the_former_numbering(opening):
    feed = Feed().send(500, "A").send(500, "A", B).send(1, "C", **opening).send(501, "B", B)
    assert feed.order == "ABC"


def test_numbers_count_on_through_a_wrap_and_a_restart():
    feed = Feed().send(WRAP - 2, "A").send(1, "D").send(WRAP - 1, "BC", B)
    assert feed.restart(feed.channel.save()).send(2, "E").order == "ABCDE"
    assert len({notice.position.numbering for notice in feed.notices}) == 1


def test_a_new_session_follows_although_the_clock_stepped_back():
    feed = Feed().send(500, "A")
    feed.now -= HOUR
    assert feed.restart(feed.channel.save()).send(1, "B", session=1).order == "AB"


def test_with_the_state_lost_a_lower_number_still_follows():
    assert Feed().send(500, "A").restart(None).send(7, "B").order == "AB"


def test_the_state_of_the_release_is_taken_up():
    state = msgspec.msgpack.encode((1, "letters", {0: (0, 3, 500, START)}, [], None))
    feed = Feed().restart(state).send(501, "B").send(500, "A")
    assert (feed.order, feed.notices[0].position.numbering) == ("AB", START + 1000)


@pytest.mark.parametrize(
    ("first", "header"),
    [(9_000_000, {}), (7, {}), (501, {"session": 9}), (501, {"role": UNSEQUENCED}), (501, {"role": REFRESH})],
    ids=str,
)
def test_a_message_whose_number_is_in_doubt_has_no_position(first, header):
    feed = Feed().send(500, "A").send(first, "X", **header).send(501, "B")
    assert (len(feed.notices), feed.order) == (3, "AB")


def test_each_unit_is_a_channel():
    assert [each.position.channel for each in Feed().send(5, "A").send(5, "B", stream=2).notices] == ["", "2"]


def test_a_held_status_keeps_its_own_position():
    feed = exchanges.Feed("pillar", "XNYS")
    feed.send(x.pillar_status(7, "4", "P", exchanges.TEN))
    feed.restart()
    feed.send(x.pillar_mapping(7, "IBM"))
    assert [(each.kind, each.position.sequence) for each in feed.notices] == [(Kind.LISTING, 2), (Kind.HALT, 1)]


def read(path, content, day=None):
    path.write_bytes(content)
    return list(InputReader(date=day, warn=pytest.fail).read(parse_input(str(path))))


def test_a_capture_tells_two_feeds_apart_and_takes_twin_lines_for_one(tmp_path):
    halt = utp_action("A", "H", START)
    messages = [halt, *(utp_quote(letter, START) for letter in "BCDE"), utp_action("A", "T", START + SECOND)]
    twins = [
        (START + number, mold_packet(number, [message]), port)
        for number, message in enumerate(messages, 1)
        for port in ((1, 2) if number < 6 else (2, 1))
    ]
    first, last, other = read(tmp_path / "f", capture([*twins, (START + 9, mold_packet(70, [halt]), 3)]))
    assert first.position < last.position
    assert first.position.channel == last.position.channel != other.position.channel


def test_days_of_itch_follow_one_another_whichever_is_read_first(tmp_path):
    later = read(tmp_path / "f", binary_file([itch_action("C", "H", START + DAY)]), date(2026, 3, 3))
    halts = [itch_action("A", "H", START), itch_action("B", "H", START - HOUR)]
    assert in_order(later + read(tmp_path / "f", binary_file(halts), date(2026, 3, 2))) == "ABC"
