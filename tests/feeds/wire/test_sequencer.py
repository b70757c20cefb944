"""The sequencer's checklist, through a channel, on a fixed clock."""

import random
from struct import Struct

import pytest

from feeds.market.times import MILLISECOND, SECOND
from feeds.notice import Kind
from feeds.wire import channel as channels
from feeds.wire import sequencer
from feeds.wire.channel import ANSWERS, Channel
from feeds.wire.decoder import DATA, REFRESH, RESENT, RESET, UNSEQUENCED, Decoder
from feeds.wire.sequencer import GapTimeouts

START = 1_772_463_600 * SECOND
A, B = 0, 1
WRAP = 2**32 - 1
HEADER = Struct(">BBBQ")


class Letters(Decoder):
    """Each byte is a message: a capital halts the symbol of that name, and anything else is a trade."""

    format = "letters"
    default_market = "XNAS"
    wrap = WRAP

    @classmethod
    def detect(cls, packet):
        return False

    def frame(self, packet):
        return *HEADER.unpack_from(packet), len(packet) - HEADER.size

    def scan(self, packet, count, found):
        found += [(index, bytes([byte])) for index, byte in enumerate(packet[HEADER.size :]) if chr(byte).isupper()]

    def decode(self, message, packet, sequence):
        self.emit(Kind.HALT, message.decode(), self.received_at)


class Feed:
    def __init__(self, **timeouts):
        self.channel = Channel(Letters("feed"), timeouts=GapTimeouts(**timeouts))
        self.counters = self.channel.counters
        self.now = START
        self.lost = []

    def send(self, first, letters=".", line=A, role=DATA, session=0, stream=0):
        self.now += MILLISECOND
        packet = HEADER.pack(role, stream, session, first) + letters.encode()
        return "".join(notice.symbol for notice in self.channel.receive(packet, self.now, line))

    def wait(self, seconds):
        """The ranges asked for after this long."""
        self.now += int(seconds * SECOND)
        wanted, lost = self.channel.poll(self.now)
        self.lost += lost
        return [(gap.first, gap.length) for gap in wanted]

    def follows(self, number, **options):
        """Whether nothing is missing, and this is the next number: skipping it must open a gap of one."""
        clean = not self.channel.missing and not self.wait(0) and not self.lost
        self.send(number + 1, **options)
        return clean and self.wait(0.1) == [(number, 1)]


@pytest.fixture
def feed():
    return Feed()


def test_joining_late_is_no_gap(feed):
    assert feed.send(5000, ".H") == "H"
    assert feed.follows(5002)


def test_joining_just_after_the_start_asks_for_it():
    feed = Feed(backfill=100)
    feed.send(7)
    assert feed.wait(0.1) == [(1, 6)]


def test_lines_that_pack_differently_are_arbitrated_by_message(feed):
    assert feed.send(1, "P.") == "P"
    assert feed.send(1, "P.Q", B) == "Q"
    assert feed.send(3, "QR") == "R"
    assert feed.send(4, "R", B) == ""
    assert feed.counters.duplicates == 1
    assert feed.follows(5)


def test_a_halt_beyond_a_gap_is_passed_on_at_once(feed):
    feed.send(1)
    assert feed.send(9, "H") == "H"


def test_reordering_within_the_wait_is_not_a_gap(feed):
    feed.send(1)
    feed.send(3)
    assert feed.wait(0.001) == []
    assert feed.send(2, "H", B) == "H"
    assert feed.counters.gaps == 0
    assert feed.follows(4)


def test_a_gap_is_counted_once_and_asked_for_until_it_is_filled(feed):
    feed.send(1)
    feed.send(8)
    assert feed.wait(0.05) == [(2, 6)]
    assert feed.wait(0.05) == []
    assert feed.wait(0.3) == [(2, 6)]
    assert feed.send(2, ".H.", ANSWERS) == "H"
    assert feed.wait(0) == [(5, 3)]
    feed.send(6, ".", B)
    assert feed.wait(0.3) == [(5, 1), (7, 1)]
    feed.send(5, "...", ANSWERS)
    assert (feed.counters.gaps, feed.counters.unfilled_gaps) == (1, 0)
    assert feed.follows(9)


def test_an_unfilled_gap_is_reported_once_with_the_last_good_time(feed):
    feed.send(1)
    good_at = feed.now
    feed.wait(5)
    feed.send(4, "")  # A heartbeat shows it.
    feed.wait(2)
    feed.wait(2)
    assert [(gap.first, gap.length, gap.since) for gap in feed.lost] == [(2, 2, good_at)]
    assert feed.counters.unfilled_gaps == 1


@pytest.mark.parametrize("role", [DATA, RESENT])
def test_a_halt_that_comes_after_its_gap_was_given_up_still_counts(feed, role):
    feed.send(1)
    feed.send(3)
    feed.wait(3)
    assert feed.send(2, "H", B, role) == "H"


def test_a_gap_too_long_to_fetch_is_lost_at_once():
    feed = Feed(longest=10)
    feed.send(1)
    feed.send(50)
    assert feed.wait(0.1) == []
    assert len(feed.lost) == 1


def test_the_end_of_the_input_loses_what_is_open(feed):
    feed.send(1)
    feed.send(3)
    assert [gap.first for gap in feed.channel.finish()] == [2]


def test_anothers_retransmission_is_ignored(feed):
    feed.send(100)
    assert feed.send(5, "H", role=RESENT) == ""
    assert feed.follows(101)


def test_unsequenced_and_refresh_packets_stay_out_of_the_numbering(feed):
    feed.send(100)
    assert feed.send(0, "H", role=UNSEQUENCED) + feed.send(0, "I", role=UNSEQUENCED) == "HI"
    (notice,) = feed.channel.receive(HEADER.pack(REFRESH, 0, 0, 9000) + b"R", feed.now)
    assert notice.restated
    assert feed.follows(101)


def test_streams_are_numbered_apart(feed):
    assert feed.send(7, "H", stream=1) + feed.send(7, "H", stream=2) == "HH"
    assert feed.follows(8, stream=2)


def test_the_numbers_wrap_to_one(feed):
    feed.send(WRAP - 1, "P")
    assert feed.send(WRAP, "QR") + feed.send(2, "S") == "QRS"
    assert feed.send(WRAP - 1, "PQ", B) + feed.send(1, "RS", B) == ""
    assert feed.follows(3)


def test_a_gap_across_the_wrap(feed):
    feed.send(WRAP - 1)
    feed.send(2)
    assert feed.wait(0.1) == [(WRAP, 2)]
    assert feed.send(WRAP, ".H", B) == "H"
    assert feed.follows(3)


@pytest.mark.parametrize("number", [1, 90_000, 5_000_000])
def test_a_reset_is_no_gap_on_either_line(feed, number):
    for line in A, B:
        feed.send(500, line=line)
    for line in A, B:
        feed.send(number, line=line, role=RESET)
        feed.send(number, line=line, role=RESET)
        assert feed.send(number + 1, "H.", line) == ("H" if line == A else "")
    feed.send(number, role=RESET)
    assert feed.follows(number + 3)


def test_a_reset_that_one_line_lost_is_no_gap(feed):
    for line in A, B:
        feed.send(500, line=line)
    feed.send(9001)
    feed.send(9000, line=B, role=RESET)
    feed.send(9001, line=B)
    assert feed.follows(9002)


def test_a_new_session_starts_again_while_a_line_lags_in_the_old(feed):
    feed.send(500, "P", session=1)
    assert feed.send(1, "Q", session=2) == "Q"
    assert feed.send(500, "P", B, session=1) == ""
    assert feed.send(1, "Q", B, session=2) == ""
    assert feed.follows(2, session=2)


def test_a_new_session_whose_start_was_lost_has_a_gap(feed):
    feed.send(500, session=1)
    assert feed.send(4, "H", session=2) == "H"
    feed.send(5, session=2)
    assert feed.wait(0.1) == [(1, 3)]


def test_a_restart_at_one_under_the_same_session(feed):
    for line in A, B:
        feed.send(1, "P....", line)
    feed.send(6, "Q")
    assert feed.send(1, "P") == "P"
    assert feed.send(6, "Q", B) == ""  # B is still in the old numbering.
    assert feed.send(2, "R") == "R"
    assert feed.send(1, "PR", B) == ""
    assert feed.follows(3, line=B)


def test_a_restart_whose_first_packet_was_lost(feed):
    feed.send(5000)
    assert feed.send(3, "H") == "H"
    for number in 4, 5:
        feed.wait(0.6)
        feed.send(number)
    assert feed.wait(0.1) == [(1, 2)]


def test_a_line_that_lags_from_the_start_is_no_restart(feed):
    for number in range(1, 50):
        feed.send(number, "H")
    for number in range(1, 50):
        feed.wait(0.5)
        assert feed.send(number, "H", B) == ""
    assert feed.follows(50)


def test_a_late_copy_of_the_first_packet_is_no_restart(feed):
    feed.send(1, "H")
    feed.send(2)
    feed.wait(30)
    assert feed.send(1, "H") == ""
    assert feed.follows(3)


@pytest.mark.parametrize("odd", [{"first": 2**62}, {"first": 2**31}, {"first": 11, "session": 9}, {"first": 3}])
def test_one_corrupt_header_moves_nothing(feed, odd):
    feed.send(10)
    feed.send(**odd)
    assert feed.send(11, "H") == "H"
    feed.wait(5)
    assert feed.follows(12)


def test_the_feed_is_followed_again_after_a_corrupt_number_was_believed(feed):
    feed.send(10)
    feed.send(9000)
    feed.wait(3)
    assert len(feed.lost) == 1
    feed.lost.clear()
    for number in range(11, 15):
        feed.wait(0.6)
        assert feed.send(number, "H") == "H"
    assert feed.follows(15)


@pytest.mark.parametrize("session", [0, 9])
def test_a_false_first_packet_is_undone(feed, session):
    feed.send(5000)
    feed.wait(2)
    feed.send(1, session=session)
    for number in range(5001, 5005):
        assert feed.send(number, "H") == "H"
        feed.wait(0.6)
    assert feed.follows(5005)


def test_a_straggler_from_before_a_restart_is_no_gap(feed):
    feed.send(5000)
    feed.wait(2)
    for number in 1, 5001, 2:
        feed.send(number)
    feed.wait(5)
    assert feed.follows(3)


def test_a_true_leap_is_a_gap(feed):
    feed.send(10)
    assert feed.send(500_000, "H") == "H"
    feed.wait(1)
    assert feed.wait(0.1) == [(11, 499_989)]


def restarted(feed):
    after = Feed()
    after.now = feed.now + 60 * SECOND
    after.channel.restore(feed.channel.save())
    return after


def test_what_passed_during_a_restart_is_a_gap(feed):
    feed.send(10, "H")
    after = restarted(feed)
    assert after.send(10, "H") == ""
    after.send(20)
    assert after.wait(0.1) == [(11, 9)]
    after.wait(2)
    assert after.lost[0].since == feed.now


def test_an_open_gap_outlives_a_restart(feed):
    feed.send(10)
    feed.send(13)
    after = restarted(feed)
    after.send(14)
    assert after.wait(0.1) == [(11, 3)]


def test_a_feed_that_began_again_during_a_restart(feed):
    feed.send(10, "H")
    after = restarted(feed)
    assert after.send(1, "H") == "H"
    assert after.follows(2)


@pytest.mark.parametrize("state", [b"", b"\xc1", b"\x01", b"\x95\x01\xa3utp\x80\x90\xc0"])
def test_unreadable_saved_state_is_an_error_and_no_more(feed, state):
    feed.channel.restore(state)
    assert feed.counters.errors == 1
    assert feed.send(5, "H") == "H"


def test_memory_is_bounded(feed, monkeypatch):
    monkeypatch.setattr(sequencer, "MAX_GAPS", 10)
    monkeypatch.setattr(channels, "REMEMBERED", 20)
    for number in range(1, 400, 2):
        feed.send(number, "H")
    assert len(feed.wait(0.1)) == 10
    assert feed.counters.unfilled_gaps == 189
    assert feed.send(399, "H") + feed.send(3, "H") == "H"  # Only the old one has been forgotten.


@pytest.mark.parametrize("seed", range(40))
def test_two_bad_lines_give_each_message_once_and_ask_for_exactly_the_rest(feed, seed):
    chance = random.Random(seed)
    letters = "." + "".join(chance.choices("ABCDEFG...", k=300))
    traffic, carried = [], set()
    for line in A, B:
        first = 1
        while first < len(letters):
            part = letters[first : first + chance.randint(1, 5)]
            for _ in range(1 if first == 1 else chance.choice([0, 1, 1, 2])):
                traffic.append((first + line * 40 + (first > 1) * chance.uniform(0, 15), first, part, line))
                carried |= set(range(first, first + len(part)))
            first += len(part)
    heard = "".join(feed.send(*packet) for _, *packet in sorted(traffic))
    feed.send(len(letters), "")
    wanted = feed.wait(0.1)
    assert {n for first, length in wanted for n in range(first, first + length)} == set(range(1, 301)) - carried
    heard += "".join(feed.send(first, letters[first : first + length], ANSWERS) for first, length in wanted)
    assert sorted(heard) == sorted(letters.replace(".", ""))
    assert feed.follows(len(letters))
