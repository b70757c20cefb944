from types import SimpleNamespace

import pytest

from feeds.market.ranges import SymbolRange, first_missing
from gateway.sources.coverage import best_coverage, coverage, scopes
from tests.support.live import settings


def wire(name, format, **keys):
    return settings(name=name, format=format, lines=["udp://127.0.0.1:1"], **keys)


SITE = [
    wire("early", "utp", symbols="A-L"),
    wire("late", "utp", symbols="M-Z"),
    wire("late-trades", "utp", symbols="K-Z"),
    wire("bzx-late", "pitch", symbols="M-Z"),
    settings(name="page", format="nasdaq-rss"),
]


@pytest.mark.parametrize(
    ("up", "complete", "expected"),
    [
        ("", "early late", ("none", False)),
        ("early", "early", ("none", False)),
        ("early late", "early", ("official", False)),
        ("early late", "early late", ("official", True)),
        ("early late late-trades", "early late-trades", ("official", True)),
        ("early late page", "page", ("official", False)),
        ("early page", "page", ("reported", False)),
        ("early bzx-late", "early bzx-late", ("relayed", False)),
    ],
)
def test_a_market_is_covered_at_the_level_at_which_live_sources_span_it(up, complete, expected):
    standings = [
        SimpleNamespace(
            scope=scope,
            covering=name in up.split(),
            expected=name != "late-trades",
            completeness=SimpleNamespace(
                known=scope.parts if name in complete.split() else frozenset(), gap_open=False
            ),
        )
        for name, scope in scopes(SITE).items()
    ]
    nasdaq = coverage(standings)["XNAS"]
    assert (nasdaq.level, nasdaq.complete) == expected


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (wire("a", "utp"), "official none none"),
        (wire("a", "cta"), "none official official"),
        (wire("a", "cta", covers=["XNYS"]), "none official none"),
        (wire("a", "itch"), "official relayed relayed"),
        (wire("a", "itch", market="XBOS"), "relayed relayed relayed"),
        (wire("a", "pillar"), "relayed official relayed"),
        (wire("a", "pitch"), "relayed relayed official"),
        (wire("a", "memoir", covers=[]), "none none none"),
        (settings(name="a", format="notices", path="-"), "reported reported reported"),
    ],
)
def test_defaults(source, expected):
    levels = best_coverage([source])
    assert [levels[market] for market in ("XNAS", "XNYS", "BATS")] == expected.split()


def test_a_file_beside_a_real_feed_covers_only_what_it_declares():
    assert best_coverage([wire("a", "utp"), settings(name="b", format="notices", path="-")])["XNYS"] == "none"
    declared = settings(name="b", format="notices", path="-", covers=["XNYS"], level="official")
    assert best_coverage([wire("a", "utp"), declared])["XNYS"] == "official"


@pytest.mark.parametrize(
    ("ranges", "missing"),
    [
        ("A-Z", None),
        ("CE-ZZZZZ A-CDZZZ", None),
        ("A-CZ D-Z", None),
        ("A-M B-C K-Z", None),
        ("A-CZ DA-Z", "D"),
        ("AA-Z", "A"),
        ("A-ZY", "ZZ"),
    ],
)
def test_ranges(ranges, missing):
    assert first_missing(map(SymbolRange.parse, ranges.split())) == missing


@pytest.mark.parametrize("text", ["A-Z", "A-CD", "CE-FD", "CE-CZ", "ZA-ZZ", "M-M"])
def test_a_range_is_shown_as_the_config_has_it(text):
    assert str(SymbolRange.parse(text)) == text
