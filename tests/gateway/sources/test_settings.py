import re
import subprocess

import msgspec
import pytest

from gateway.config import parse_config
from gateway.sources.coverage import best_coverage
from gateway.sources.settings import check_sources
from tests.support import GATEWAY
from tests.support.live import settings

MINIMAL = {"name": "uqdf-1", "format": "utp", "lines": ["udp://127.0.0.1:30001"]}
LOGIN = {"url": "tcp://127.0.0.1:1", "username": "HALT", "password_env": "PASSWORD"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"line": []}, "unknown field `line`"),
        ({"name": "two words"}, "letters, digits"),
        ({"name": "operator"}, "uses itself"),
        ({"lines": []}, "lines must hold"),
        ({"lines": ["127.0.0.1:30001"]}, "use udp://HOST:PORT"),
        ({"lines": ["udp://127.0.0.1:70000"]}, "use udp://HOST:PORT"),
        ({"lines": ["udp://feed.example:1"]}, "not an IPv4 address"),
        ({"lines": ["udp://233.252.0.1:1?iface=eth0"]}, "the options are"),
        ({"lines": ["udp://127.0.0.1:1?interface=lo"]}, "for a multicast group"),
        ({"lines": ["udp://127.0.0.1:1", "udp://localhost:1"]}, "twice"),
        ({"covers": ["XNYS"]}, "does not carry"),
        ({"format": "cta", "covers": ["NYSE"]}, "use XNYS"),
        ({"format": "cta", "rerequest": []}, "unknown field `rerequest`"),
        ({"format": "pitch", "market": "XNAS"}, "use one of BATS"),
        ({"format": "itch", "soup": LOGIN}, "leave out lines"),
        ({"symbols": "M-A"}, "is empty"),
        ({"hours": "4am-8pm"}, "04:00-20:00"),
        ({"silence": float("nan")}, "silence must be"),
        ({"silence": 0.001}, "silence must be"),
        ({"gap_timeout": 0}, "gap_timeout must be"),
        ({"rerequest": ["tcp://127.0.0.1:1"]}, "use udp://HOST:PORT"),
        ({"snapshot": {**LOGIN, "username": "TOOLONG"}}, "1 to 6"),
        ({"snapshot": {**LOGIN, "password_env": None}}, "set one of"),
        ({"snapshot": {**LOGIN, "url": "tcp://me:s3cret@127.0.0.1:1"}}, "takes no user"),
        ({"snapshot": {**LOGIN, "url": "tcp://127.0.0.1:1?password=s3cret"}}, "takes no options"),
    ],
)
def test_a_bad_table_is_refused_with_the_mend(keys, message):
    with pytest.raises(msgspec.ValidationError, match=message) as error:
        settings(**MINIMAL | keys)
    assert "s3cret" not in str(error.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([MINIMAL, MINIMAL], "its own name"),
        ([MINIMAL, MINIMAL | {"name": "b"}], "both listen on 127.0.0.1:30001"),
        ([{"name": name, "format": "notices", "path": "-"} for name in "ab"], "only one source"),
    ],
)
def test_sources_that_cannot_run_together(tables, message):
    with pytest.raises(ValueError, match=message):
        check_sources([settings(**table) for table in tables])


def test_what_nothing_covers_is_a_warning():
    first, second, _ = check_sources([settings(**MINIMAL, symbols="A-CD")])
    assert first.startswith("no source covers the symbols from CE of XNAS")
    assert second.startswith("no source covers the listings of XNYS, XASE")


def test_a_lone_channel_of_a_sip_with_no_range_is_a_warning():
    assert any(
        "vouches for the channels that it does not hear" in each for each in check_sources([settings(**MINIMAL)])
    )


def test_the_example_site_passes_check_config(request):
    command = [*GATEWAY, "check-config", "--config", request.config.rootpath / "config/site.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    about_this_machine = ("no interface", "the state directory")
    warnings = [line for line in result.stderr.splitlines() if not any(text in line for text in about_this_machine)]
    assert (result.returncode, warnings) == (0, [])


def test_the_example_site_covers_every_market_officially_with_its_optional_lines(request):
    text = (request.config.rootpath / "config/site.toml").read_text()
    sources = parse_config(re.sub(r"(?m)^#(?=\w)", "", text), request.config.rootpath).source
    assert check_sources(sources) == []
    assert set(best_coverage(sources).values()) == {"official"}
