import json
import os

import pytest
from structlog.testing import capture_logs

from feeds.market.times import MINUTE, parse_time
from feeds.notice import Kind
from feeds.notices import source as follow
from tests.support import until
from tests.support.live import Site


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(follow, "POLL_SECONDS", 0.005)


@pytest.fixture
def path(tmp_path):
    file = tmp_path / "notices.jsonl"
    file.touch()
    return file


def line(symbol=None, kind="halt", **fields):
    fields = {"via": "sip", "market": "XNAS", "kind": kind, "symbol": symbol, "at": "2026-03-02T15:00:00Z", **fields}
    return json.dumps(fields).encode() + b"\n"


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def following(path, **keys):
    return Site({"name": "desk", "format": "notices", "path": str(path), **keys})


async def test_a_bad_line_is_counted_and_the_lines_around_it_are_kept(path):
    bad = [b"{not json\n", b"\xff\xfe\n", line("X", "hault"), b"[" * 200_000 + b"\n", "{}".encode("utf-16") + b"\n"]
    path.write_bytes(b"\xef\xbb\xbf" + line("ONE")[:-1] + b"\r\n\n" + b"".join(bad) + line("TWO", source="utp"))
    with capture_logs() as logs:
        async with following(path) as site:
            await until(lambda: site.health.healthy)
            assert site.coverage("XNYS") == ("reported", False)
    assert [(notice.symbol, notice.source) for notice in site.of_kind(Kind.HALT)] == [("ONE", "desk"), ("TWO", "utp")]
    assert site.counters.errors == len(bad)
    assert f"{path}, line 3: " in logs[0]["why"]


async def test_half_a_line_waits_even_over_a_restart_but_a_whole_one_needs_no_line_break(path):
    path.write_bytes(line("ONE") + line("TWO")[:30])
    site = following(path)
    async with site:
        await until(site.halted)
    append(path, line("TWO")[30:-1])
    async with site:
        await until(lambda: len(site.halted()) > 1)
        append(path, b"\n" + line("THREE"))
        await until(lambda: "THREE" in site.halted())
        assert (site.halted(), site.counters.errors, site.health.healthy) == (["ONE", "TWO", "THREE"], 0, True)


@pytest.mark.parametrize("content", [line("B"), line("BBB"), line("BBBBB"), bytes(100_000) + line("B")], ids=len)
async def test_truncation_is_noticed_however_long_the_new_content_is(path, content):
    path.write_bytes(line("AAA"))
    async with following(path) as site:
        await until(site.halted)
        path.write_bytes(content)
        await until(lambda: len(site.halted()) == 2)
        assert site.halted()[1].startswith("B")
        assert site.counters.errors == 0


async def test_a_rotated_file_is_read_to_its_end_first(path):
    old = path.with_suffix(".1")
    async with following(path) as site:
        await until(lambda: site.health.healthy)
        path.rename(old)
        path.touch()
        append(old, line("ONE"))
        await until(site.halted)
        append(old, line("TWO"))
        append(path, line("THREE"))
        await until(lambda: len(site.halted()) == 3)
    assert site.halted() == ["ONE", "TWO", "THREE"]


async def test_a_longer_copy_saved_over_the_file_is_not_read_twice(path):
    path.write_bytes(line("ONE"))
    async with following(path) as site:
        await until(site.halted)
        copy = path.with_suffix(".new")
        copy.write_bytes(line("ONE") + line("TWO"))
        copy.replace(path)
        await until(lambda: "TWO" in site.halted())
    assert site.halted() == ["ONE", "TWO"]


async def test_a_file_replaced_during_a_restart_is_a_loss(path):
    path.write_bytes(line("ONE"))
    site = following(path)
    async with site:
        await until(site.halted)
    path.write_bytes(line("TWO"))
    async with site:
        await until(lambda: site.halted() == ["ONE", "TWO"] and site.coverage()[0] != "none")
        assert "was replaced" in site.health.problem


async def test_a_missing_file_is_down_until_it_is_back(path):
    path.write_bytes(line("ONE"))
    async with following(path) as site:
        await until(lambda: site.health.healthy)
        path.unlink()
        await until(lambda: site.health.problem == f"cannot read {path}: No such file or directory")
        assert site.coverage()[0] == "none"
        path.write_bytes(line("TWO"))
        await until(lambda: site.health.healthy)
    assert site.halted() == ["ONE", "TWO"]


async def test_with_silence_set_the_writer_must_keep_writing(path):
    site, clock = following(path, silence=10), [parse_time("2026-03-02 10:00")]
    site.now = lambda: clock[0]
    async with site:
        append(path, b"\n")
        await until(lambda: site.health.healthy)
        clock[0] += MINUTE
        await until(lambda: site.health.problem == "silent for more than 10 s")


async def test_the_writer_can_say_that_it_is_down(path):
    async with following(path) as site:
        append(path, line(kind="source_down", note="upstream lost"))
        await until(lambda: "upstream lost" in (site.health.problem or ""))
        assert site.coverage()[0] == "none"
        append(path, line(kind="source_up"))
        await until(lambda: site.health.healthy)


async def test_a_named_pipe_outlives_its_writers(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    async with following(pipe) as site:
        await until(lambda: site.health.healthy)
        append(pipe, line("ONE"))
        await until(site.halted)
        append(pipe, line("TWO"))
        await until(lambda: site.halted() == ["ONE", "TWO"])


async def test_standard_input_is_down_once_it_closes(monkeypatch):
    reading, writing = os.pipe()
    monkeypatch.setattr(follow, "_STDIN", reading)
    async with following("-") as site:
        os.write(writing, line("ONE") + line("CUT")[:20])
        await until(lambda: site.halted() and site.health.healthy)
        os.close(writing)
        await until(lambda: site.health.problem == "standard input has closed")
        assert (site.halted(), site.counters.errors) == (["ONE"], 1)
    os.close(reading)
