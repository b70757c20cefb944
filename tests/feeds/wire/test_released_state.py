"""What release 0.1.0 saved for each wire format is still restored.

state-0.1.0.json holds, in hex, what that release's `Channel.save` gave after the first packet of each case.
"""

import json
from pathlib import Path

import pytest

from feeds.cta.encode import cta_block, cta_status
from feeds.formats import decoders
from feeds.market.times import HOUR, MINUTE
from feeds.nasdaq.encode import itch_action, itch_directory, itch_event
from feeds.utp.encode import utp_action, utp_control
from feeds.wire.channel import Channel
from feeds.wire.encode import mold_packet
from tests.support import exchanges as x
from tests.support.wire import at, said

SAVED = json.loads(Path(__file__).with_name("state-0.1.0.json").read_text())
TEN, EVENING = at("10:00"), at("20:10")
SPIN, LATER = TEN - 6 * HOUR, TEN + MINUTE

# A packet before the upgrade; the next one, whose meaning depends on what was saved; and that meaning.
CASES = {
    "utp": (
        mold_packet(1, [utp_control("Z", EVENING)]),
        mold_packet(2, [utp_action("AA", "T", EVENING + HOUR), utp_action("BB", "H", EVENING + 8 * HOUR)]),
        ["halt BB"],
    ),
    "cta": (
        cta_block(1, [cta_status("AA", "2", TEN, "I")], TEN),
        cta_block(2, [cta_status("AA", "3", LATER)], LATER),
        ["venue_resume AA"],
    ),
    "itch": (
        mold_packet(
            1, [itch_event("O", SPIN), itch_directory("AA", SPIN), itch_action("BB", "T", SPIN), itch_event("S", SPIN)]
        ),
        mold_packet(5, [itch_action("AA", "T", LATER)]),
        ["resume AA", "venue_resume AA"],
    ),
    "pillar": (
        x.pillar(
            1, [x.pillar_mapping(1, "AA"), x.pillar_status(1, "4", "I", TEN), x.pillar_status(2, "A", "P", TEN)], TEN
        ),
        x.pillar(4, [x.pillar_status(1, "5", "~", LATER), x.pillar_mapping(2, "BB")], LATER),
        ["venue_resume AA", "listing BB", "halt BB", "ssr BB"],
    ),
    "pitch": (
        x.pitch(1, [x.pitch_time(TEN), x.pitch_status("AA", "T", TEN), x.pitch_status("AA", "S", TEN + 1)]),
        x.pitch(4, [x.pitch_time(LATER), x.pitch_status("AA", "T", LATER)]),
        ["venue_resume AA"],
    ),
    "iex": (
        x.iex(1, [x.iex_short_sale("AA", True, TEN)], TEN),
        x.iex(2, [x.iex_event("O", LATER), x.iex_short_sale("AA", False, LATER)], LATER),
        ["day_start None", "ssr AA"],
    ),
    "memoir": (
        x.memoir(1, [x.memoir_directory(1, "AA", TEN), x.memoir_status(1, "H", "R", TEN)]),
        x.memoir(3, [x.memoir_status(1, "T", "X", LATER)]),
        ["resume AA"],
    ),
}


@pytest.mark.parametrize("format", CASES)
def test_the_feed_goes_on_from_where_the_release_stopped(format):
    _, after, meaning = CASES[format]
    errors = []
    restored, fresh = (Channel(decoders()[format](format), on_error=errors.append) for _ in range(2))
    restored.restore(bytes.fromhex(SAVED[format]))
    assert [head.next.sequence for head in restored.heads(0).values()] == [restored.decoder.frame(after)[3]]
    notices = restored.receive(after, LATER)
    assert (said(notices, "symbol"), errors, restored.missing) == (meaning, [], False)
    assert notices[0].position.numbering >= LATER
    assert said(fresh.receive(after, LATER), "symbol") != meaning
