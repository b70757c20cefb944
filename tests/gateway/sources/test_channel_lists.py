from pathlib import Path

import pytest

from feeds.errors import InputError
from feeds.market.channels import SPLIT_FEEDS
from feeds.market.ranges import SymbolRange, cut_alphabet
from gateway.config import parse_config

A, B = '["udp://127.0.0.1:30001"]', '["udp://127.0.0.1:30002"]'
LOGIN = 'snapshot = { username = "HALT01", password_env = "SECRET" }'


def sources(channels, shared="", format="utp"):
    text = f'[[source]]\nname = "feed"\nformat = "{format}"\n{shared}\n[source.channels]\n{channels}'
    return parse_config(text, Path("site.toml")).source


@pytest.mark.parametrize(("format", "prefix", "count"), [("utp", "", 6), ("cta", "a-", 12), ("cta", "b-", 12)])
def test_the_published_ranges_divide_the_alphabet(format, prefix, count):
    ranges = [SymbolRange.parse(share.symbols) for key, share in SPLIT_FEEDS[format].items() if key.startswith(prefix)]
    assert len(ranges) == count and ranges == cut_alphabet(ranges)


def test_a_list_is_the_same_as_a_source_for_each_channel():
    listed = sources(
        f'2 = {{ lines = {A}, snapshot.url = "tcp://127.0.0.1:2" }}\n'
        f'5 = {{ lines = {B}, silence = 7, snapshot = {{ url = "tcp://127.0.0.1:5", password_file = "five" }} }}',
        f"silence = 9\n{LOGIN}",
    )
    plain = f"""
        [[source]]
        name = "feed-2"
        format = "utp"
        symbols = "CE-FD"
        lines = {A}
        silence = 9
        snapshot = {{ url = "tcp://127.0.0.1:2", username = "HALT01", password_env = "SECRET" }}
        [[source]]
        name = "feed-5"
        format = "utp"
        symbols = "PC-SP"
        lines = {B}
        silence = 7
        snapshot = {{ url = "tcp://127.0.0.1:5", username = "HALT01", password_file = "five" }}
    """
    assert listed == parse_config(plain, Path("site.toml")).source


def test_a_cta_channel_covers_only_its_own_tape():
    def covered(shared):
        return [list(each.levels()) for each in sources(f"a-1 = {A}\nb-1 = {B}", shared, "cta")]

    assert covered("") == [["XNYS"], ["XASE", "ARCX", "BATS", "IEXG", "XCHI", "LTSE", "TXSE"]]
    assert covered('covers = ["XNYS", "ARCX"]') == [["XNYS"], ["ARCX"]]
    assert covered("covers = []") == [[], []]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([f"7 = {A}"], "channel 7 has no published range, so it must give symbols, or be one of 1, 2, 3"),
        ([f"1 = {A}", "", "pillar"], "it must give symbols"),
        ([f'1 = {{ lines = {A}, symbols = "A-K" }}', "", "cta"], "it must give covers, or be one of a-1"),
        ([f'1 = {{ lines = {A}, symbols = "A-CF" }}\n2 = {B}'], '"feed-1" (A-CF) and "feed-2" (CE-FD) overlap'),
        ([f"1 = {A}", 'symbols = "A-Z"'], "symbols differs from channel to channel"),
        ([f"1 = {A}", 'rerequest = ["udp://127.0.0.1:1"]'], "rerequest differs"),
        ([f"1 = {A}", 'snapshot.url = "tcp://127.0.0.1:1"'], "snapshot.url differs"),
        ([f"1 = {A}", LOGIN], 'source "feed-1", snapshot: the key "url" is missing'),
        ([f"1 = {A}\nsilence = 9"], '"silence" is no channel; shared keys go above'),
        ([f"1 = {A}\ncovers = ['XNAS']"], '"covers" is no channel'),
        ([f"1 = {A}\n2 = {A}"], '"feed-1" and "feed-2" both listen'),
        ([f"1.line = {A}"], 'source "feed-1": unknown key "line"; did you mean "lines"?'),
        (['1.name = "x"'], "cannot have a name of its own"),
        ([""], "one or more channels"),
        ([f"1 = {A}", "", "itch"], "format is one of utp, cta"),
        ([f'1 = {A}\n2 = {B}\n[[source]]\nformat = "nyse-csv"'], 'source number 2: the key "name" is missing'),
        ([f'1 = {A}\n[[source]]\nname = "feed-1"\nformat = "nyse-csv"'], '2 sources are named "feed-1"'),
    ],
)
def test_a_mistake_is_named(arguments, words):
    with pytest.raises(InputError) as error:
        sources(*arguments)
    assert words in str(error.value)
