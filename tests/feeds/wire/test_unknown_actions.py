"""Rule G2: on every feed an unknown action halts its symbol, and the next readable status ends that."""

import pytest

from feeds.cta.decoder import CtaDecoder
from feeds.cta.encode import cta_quote, cta_status
from feeds.market.times import SECOND
from feeds.nasdaq.encode import itch_action, itch_directory, itch_venue_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.notice import Kind
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_venue_action
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from tests.feeds.wire.test_exchanges import TEN, Feed
from tests.support import exchanges as x
from tests.support.wire import Wire

DECODERS = {"utp": UtpDecoder, "cta": CtaDecoder, "itch": ItchDecoder}
STATUSES = [  # The format, the venue if the action is a venue's, the code for trading, and the messages for a code.
    ("utp", None, "T", lambda code, at: [utp_action("AA", code, at)]),
    ("utp", "BATS", "T", lambda code, at: [utp_venue_action("AA", code, at, "Z")]),
    ("cta", None, "3", lambda code, at: [cta_status("AA", code, at)]),
    ("cta", None, "T", lambda code, at: [cta_quote("AA", code, at)]),
    ("cta", "ARCX", "3", lambda code, at: [cta_status("AA", code, at, participant="P")]),
    ("itch", None, "T", lambda code, at: [itch_directory("AA", at), itch_action("AA", code, at)]),
    ("itch", "XNAS", "T", lambda code, at: [itch_venue_action("AA", code, at)]),
    ("pillar", None, "5", lambda code, at: [x.pillar_mapping(7, "AA"), x.pillar_status(7, code, "~", at)]),
    ("pillar", None, "L", lambda code, at: [x.pillar_mapping(7, "AA"), x.pillar_status(7, code, "~", at)]),
    ("pitch", None, "T", lambda code, at: [x.pitch_time(at), x.pitch_status("AA", code, at)]),
    ("iex", None, "T", lambda code, at: [x.iex_status("AA", code, at)]),
    ("iex", "IEXG", "N", lambda code, at: [x.iex_operational("AA", code, at)]),
    ("memoir", None, "T", lambda code, at: [x.memoir_status(7, code, "X", at), x.memoir_directory(7, "AA", at)]),
]


@pytest.mark.parametrize(("format", "venue", "trading", "messages"), STATUSES)
def test_an_unknown_action_halts_until_the_next_readable_status(format, venue, trading, messages):
    feed = Wire(DECODERS[format](format)) if format in DECODERS else Feed(format)
    registry = Registry()

    def is_stopped_after(code, at):
        if format in DECODERS:
            notices = feed.send(*messages(code, at), now=at)
        else:
            feed.notices = notices = []
            feed.send(*messages(code, at), at=at)
        for notice in notices:
            registry.add(notice)
        if code == "?":
            [halt] = [notice for notice in notices if notice.doubtful]
            assert (halt.reason, halt.raw_reason) == ("unknown", "?")
            assert halt.kind is (Kind.VENUE_HALT if venue else Kind.HALT)
        state = registry.state("AA", at + 1)
        return bool(state and (venue in state.venues if venue else state.halt))

    assert is_stopped_after("?", TEN)
    assert not is_stopped_after(trading, TEN + 60 * SECOND)
    assert sum('"?" is not known' in error for error in feed.errors) == 1
    assert feed.channel.take_loss() is None


def test_a_status_from_an_unknown_venue_is_a_loss():
    wire = Wire(UtpDecoder("utp"))
    assert not wire.channel.receive(mold_packet(1, [utp_venue_action("AA", "H", TEN, "?")]), TEN)
    assert wire.channel.take_loss() == 'a status could not be read: AA: market center "?" is not known'
