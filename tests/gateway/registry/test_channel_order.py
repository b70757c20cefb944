"""Rule B6: a channel's own order outranks its time stamps."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from feeds.market.times import MINUTE
from feeds.notice import Position
from tests.support.notices import at, numbered, registry_of, says, state_at


@pytest.mark.parametrize(
    ("halt", "resume", "venue"), [("halt", "resume", None), ("venue_halt", "venue_resume", "XNAS")]
)
@given(st.lists(st.tuples(st.booleans(), st.integers(-30, 30), st.integers(-30, 30), st.booleans()), min_size=1))
def test_a_channel_whose_last_word_is_a_halt_is_halted_whatever_the_stamps(halt, resume, venue, messages):
    notices = [
        says("utp", halt if halts else resume, at("10:00") + late * MINUTE, restated=restated, received_at="11:00")
        for halts, late, _, restated in messages
    ]
    notices = [
        replace(n, sent_at=n.at + abs(sent) * MINUTE) for n, (_, _, sent, _) in zip(notices, messages, strict=True)
    ]
    notices[-1] = replace(notices[-1], kind=type(notices[-1].kind)(halt))
    state = state_at("12:00", *numbered(*notices))
    assert venue in state.venues if venue else not state.tradable


def test_no_copy_of_the_resume_before_it_ends_a_halt():
    utp = numbered(says("utp", "halt", "10:00"), says("utp", "resume", "10:05"), says("utp", "halt", "10:04:59.95"))
    assert not state_at("12:00", *utp, says("itch", "resume", "10:05:01")).tradable
    assert state_at("12:00", *utp, says("itch", "resume", "10:10")).tradable


@pytest.mark.parametrize("restated", [False, True])
def test_an_older_resume_in_an_overlapping_capture_ends_no_halt(restated):
    halt = says("utp", "halt", "12:00", restated=restated, position=Position("", 1, 50))
    assert not state_at("13:00", halt, says("utp", "resume", "10:30", position=Position("", 2, 9))).tradable


def test_a_resume_dated_before_its_halt_ends_nothing_and_the_next_one_does():
    utp = numbered(says("utp", "halt", "10:00"), says("utp", "resume", "09:59"), says("utp", "resume", "10:30"))
    assert state_at("10:20", *utp).halt.flags == ("doubtful",)
    assert state_at("10:31", *utp).last_halt.ended_at == at("10:30")


def test_a_resume_ends_the_restated_halt_that_it_follows_whatever_its_action_time():
    utp = numbered(says("utp", "halt", "04:00", restated=True), says("utp", "resume", "03:50", sent_at="04:00:01"))
    assert state_at("05:00", *utp).tradable


def test_a_later_numbering_outranks_a_higher_sequence_number():
    resume = says("utp", "resume", "10:05", position=Position("", 1, 900))
    assert not state_at("12:00", resume, says("utp", "halt", "10:00", position=Position("", 2, 3))).tradable


def test_a_message_fetched_again_under_a_new_numbering_is_no_second_halt():
    utp = numbered(says("utp", "halt", "10:00"), says("utp", "resume", "10:05"))
    again = replace(utp[0], received_at=at("11:00"), position=replace(utp[0].position, numbering=2))
    assert state_at("12:00", *utp, again).tradable


def test_a_retroactive_halt_joins_the_halt_whose_resume_it_voids():
    utp = says("utp", "halt", "10:00"), says("utp", "resume", "10:05"), says("utp", "halt", "10:02", sent_at="10:06")
    [halt] = registry_of(*numbered(*utp)).own_halts("AAAA", at("12:00"))
    assert (halt.started_at, halt.ended_at) == (at("10:00"), None)


def test_a_start_of_day_stamped_ahead_does_not_end_a_pause_that_follows_it():
    utp = numbered(says("utp", "day_start", "11:00"), says("utp", "halt", "10:00", reason="luld_pause"))
    assert not state_at("12:00", *utp).tradable


def test_a_venue_halt_sent_again_after_the_start_of_day_with_its_first_time_holds():
    first, again = says("utp", "venue_halt", "03:00"), says("utp", "venue_halt", "03:00", sent_at="04:00:00.5")
    assert "XNAS" in state_at("05:00", first, says("utp", "day_start", "04:00"), again).venues


@pytest.mark.parametrize("source", ["itch", "desk"])
def test_at_one_instant_the_notice_sent_later_counts_last_across_sources(source):
    halt = says("utp", "halt", "10:00", sent_at="10:00:00.5")
    assert state_at("11:00", halt, says(source, "resume", "10:00", sent_at="10:00:01")).tradable
    assert not state_at("11:00", halt, says(source, "resume", "10:00")).tradable


def test_a_live_resume_ends_a_halt_that_one_snapshot_showed_just_after_the_next_ones_early_date():
    shown = says("utp", "halt", "10:00", sent_at="10:30:01", restated=True)
    cleared = says("utp", "resume", "10:30:00.3", restated=True, received_at="10:30:02.7")
    assert not state_at("11:00", shown, cleared).tradable
    assert state_at("11:00", shown, cleared, *numbered(says("utp", "resume", "10:30:01.3"))).tradable
