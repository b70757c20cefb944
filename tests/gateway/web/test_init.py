"""The configurations are only checked, which opens no socket."""

import re
from pathlib import Path

import pytest

from gateway.config import load_config, parse_config
from gateway.sources.coverage import best_coverage

KEYS = {"APCA_API_KEY_ID": "id", "APCA_API_SECRET_KEY": "secret", "DATABENTO_API_KEY": "db-" + "x" * 29}
PAGES = {"nasdaq-rss", "nyse-csv"}


@pytest.fixture(autouse=True)
def empty_folder_and_no_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in KEYS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("starter", "formats"), [("", []), ("sips", ["utp", "cta"]), ("alpaca", ["alpaca"]), ("databento", ["databento"])]
)
async def test_what_init_writes_passes_check_config(run, monkeypatch, starter, formats):
    for name, value in KEYS.items():
        monkeypatch.setenv(name, value)
    assert (await run(f"init {starter}"))[0] == 0
    status, output = await run("check-config gateway.toml")
    assert status == 0 and "warning" not in output, output
    assert {source.format for source in load_config(Path("gateway.toml")).source} == {*PAGES, *formats}


@pytest.mark.parametrize("vendor", ["alpaca", "databento"])
async def test_a_vendor_is_commented_out_until_it_has_a_key(run, vendor):
    path = Path("gateway.toml")
    assert "source is commented out" in (await run(f"init {vendor}"))[1]
    assert (await run("check-config gateway.toml"))[0] == 0
    uncommented = parse_config(re.sub(r"(?m)^#(?=\S)", "", path.read_text()), path)
    assert {source.format for source in uncommented.source} == {*PAGES, vendor}


async def test_every_channel_of_both_sips_takes_under_60_lines(run):
    await run("init sips")
    config = load_config(Path("gateway.toml"))
    assert len(Path("gateway.toml").read_text().splitlines()) < 60 and len(config.source) == 6 + 24 + 2
    assert set(best_coverage(config.source).values()) == {"official"}


async def test_init_overwrites_nothing(run):
    Path("gateway.toml").write_text("mine")
    Path("link.toml").symlink_to("absent.toml")
    for line in ("init", "init --config link.toml", "init --config ."):
        status, output = await run(line)
        assert status == 2 and "overwrites nothing" in output
    assert "[[source]]" in (await run("init --config -"))[1]
    assert Path("gateway.toml").read_text() == "mine" and len(list(Path().iterdir())) == 2


async def test_version(run):
    status, output = await run("--version")
    assert status == 0 and re.match(r"halt-gateway \d+\.\d+\.\d+", output)
