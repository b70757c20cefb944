from pathlib import Path

import pytest

from feeds.errors import InputError
from gateway.config import load_config
from gateway.registry import Rulebook
from tests.support import cli

SOURCE = '[[source]]\nname = "a"\nformat = "utp"\nlines = ["udp://127.0.0.1:30001"]\n'


def load(folder, text, encoding="utf-8"):
    path = folder / "gateway.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[gateway\n", "line 1"),
        ('[gateway]\nstatedir = "x"', 'gateway: unknown key "statedir"; did you mean "state_dir"?'),
        ("[mqt]", 'did you mean "mqtt"?'),
        ("[gateway]\nstate_dir = 3", "gateway.state_dir: expected a path"),
        ('[mqtt]\nurl = "http://127.0.0.1"', "mqtt://"),
        ('[mqtt]\nprefix = "a/#"', "prefix"),
        ('[http]\nlisten = "8750:x"', "listen"),
        ('[source]\nname = "a"', "write [[source]]"),
        ('[[source]]\nname = "a"\nformat = "UTP3"', 'source "a": format must be one of'),
        ('[[source]]\nformat = "notices"\npath = "x"', 'source number 1: the key "name" is missing'),
        (SOURCE + "line = []", 'source "a": unknown key "line"; did you mean "lines"?'),
        (SOURCE + SOURCE, '"a"'),
        ('[rules.hours]\nopen = "17:00"', "in the order open, close, end"),
        ("[rules.venues.nasdaq]", "by its MIC"),
        (
            "[rules.venues.XNAS]\nawait_band = true",
            'rules.venues.XNAS: unknown key "await_band"; did you mean "awaits_band"',
        ),
        (
            '[rules.venues.XNAS]\nsip_halt_grace = "300"',
            'rules.venues.XNAS.sip_halt_grace: "300" must be a whole number; write 300, without quotes',
        ),
        ("[rules.venues.XNAS]\nsip_halt_grace = -1", "sip_halt_grace: -1 must be at least 0"),
        ('[rules.venues.XNAS]\nawaits_band = "True"', '"True" must be true or false; write true, without quotes'),
        ('[gateway]\ndirectory = "d.txt"', 'must be a list in square brackets; write ["d.txt"]'),
        ("[http]\nlisten = 8750", 'http.listen: 8750 must be text; write "8750", in quotes'),
        ("[rules.hours]\nopen = 09:30:00", 'must be text; write "09:30:00", in quotes'),
        ("mqtt = 1", "mqtt: 1 must be a table of keys"),
        ("#" * (1 << 20) + "\n", "no configuration"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    assert str(error.value).startswith(str(tmp_path / "gateway.toml")) and words in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_count_from_the_file_however_it_was_saved(tmp_path, encoding):
    config = load(tmp_path, '[gateway]\r\ndirectory = ["d.txt", "http://127.0.0.1:1/d"]\r\n', encoding)
    assert config.gateway.state_dir == tmp_path / "var"
    assert config.gateway.directory == (str(tmp_path / "d.txt"), "http://127.0.0.1:1/d")


def test_only_the_absence_of_a_file_brings_the_public_pages(tmp_path, monkeypatch):
    monkeypatch.delenv("HALT_GATEWAY_CONFIG", raising=False)
    assert {source.format for source in load_config().source} == {"nasdaq-rss", "nyse-csv"}
    assert load(tmp_path, "").source == ()
    monkeypatch.setenv("HALT_GATEWAY_CONFIG", str(tmp_path / "gateway.toml"))
    assert load_config().source == ()


def test_a_venue_profile_is_added_or_overridden_key_by_key(tmp_path):
    text = '[rules.venues.XASE]\nawaits_band = false\n[rules.venues.IEXG]\norders.regulatory = { new = "queued" }'
    rulebook = Rulebook(load(tmp_path, text).rules)
    assert (rulebook.profile("XASE").awaits_band, rulebook.profile("XASE").reopening) == (False, "halt_auction")
    assert rulebook.order_rules["IEXG"].regulatory.new == "queued"


def test_check_config_says_what_is_covered_and_reads_the_named_files(tmp_path):
    path = Path(tmp_path, "gateway.toml")
    path.write_text(SOURCE)
    done = cli("check-config", path)
    assert done.returncode == 0 and "official: XNAS" in done.stdout
    path.write_text('[gateway]\ndirectory = ["absent.txt"]\n' + SOURCE)
    done = cli("check-config", path)
    assert done.returncode == 2 and "absent.txt" in done.stderr
    assert not (tmp_path / "var").exists()
