"""The commands and the daemon, as a user runs them."""

import json

from feeds.market.times import SECOND
from tests.support import cli, free_port, until
from tests.support.daemon import GatewayProcess, daemon, write_config
from tests.support.pages import at, directory, item, nyse, results, rss, serve

HISTORY = nyse(
    "2020-03-02,10:00:00,BRK A,Co,NYSE,LULD pause,2020-03-02,10:05:00",
    "2020-03-02,08:00:00,GONE,Co,NYSE,Merger Effective,,",
)


def test_import_is_idempotent_and_serves_the_audits(tmp_path):
    listed, page, trades = tmp_path / "nyse.csv", tmp_path / "page.xml", tmp_path / "trades.csv"
    listed.write_bytes(HISTORY)
    page.write_bytes(rss(item("AAAA", "10:00:00", "LUDP", "10:05:00")))
    trades.write_text("symbol,time\nBRK.A,2020-03-02 10:01:00\nBRK.A,2020-03-02 10:05:00\n")
    journal = "--state-dir", tmp_path / "var"

    first, second = cli("import", listed, *journal), cli("import", page, listed, *journal)
    assert "Added 2 notices" in first.stdout and "shows no end (GONE)" in first.stderr
    assert "Added 1 notice " in second.stdout and "2 already there" in second.stdout
    halts = results("history", *journal)
    assert [(halt["symbol"], halt["flags"]) for halt in halts] == [("GONE", ["doubtful"]), ("BRK.A", []), ("AAAA", [])]
    findings = results("check-trades", trades, *journal)
    assert [(finding["line"], finding["finding"]) for finding in findings] == [(2, "during_halt")]


def test_an_error_page_is_refused_as_a_directory_and_stops_a_whole_import(tmp_path):
    listed, page = tmp_path / "nyse.csv", tmp_path / "nasdaqlisted.txt"
    listed.write_bytes(HISTORY)
    page.write_text("<!DOCTYPE html>\n<html><title>Page Not Available</title></html>")
    for result in (
        cli("replay", listed, "--directory", page),
        cli("import", listed, page, "--state-dir", tmp_path / "v"),
    ):
        assert (result.returncode, result.stdout) == (2, "")
        assert "nasdaqlisted.txt is a web page" in result.stderr
    assert not (tmp_path / "v").exists()


async def test_the_daemon_on_the_pages_alone(tmp_path, site):
    (tmp_path / "old.csv").write_bytes(HISTORY)
    assert cli("import", tmp_path / "old.csv", "--state-dir", tmp_path / "var").returncode == 0
    now = at("11:00:00")

    def clock():
        nonlocal now
        now += 1000
        return now

    async with serve() as listings:
        listings.page, site.page = directory(("AAAA", "Q"), ("GONE", "N")), rss(item("AAAA", "10:00:00"))
        source = f'[[source]]\nname = "page"\nformat = "nasdaq-rss"\nurl = "{site.url}/rss"\ninterval = 0.02\n'
        tables = {"gateway": f'directory = ["{listings.url}/nasdaqtraded.txt"]', "clock": clock}
        async with daemon(tmp_path, source, **tables) as running:
            await until(lambda: running.engine.state("AAAA").halt and running.engine.state("GONE").tradable)
            await until(lambda: list((tmp_path / "var").glob("directory-*.txt")))  # The next run is to read this copy.

        now += 60 * SECOND
        site.page = site.archive = rss()
        async with daemon(tmp_path, source, **tables) as running:
            await until(lambda: running.engine.state("AAAA").halt.flags == ("doubtful",))
            await until(lambda: b"halt_gateway_doubtful_halts 1.0" in running.metrics())
            site.archive = rss(item("AAAA", "10:00:00", "T3", "11:00:30", market="Q"))
            await until(lambda: running.engine.state("AAAA").tradable)
            assert running.engine.state("AAAA").last_halt.ended_at == at("11:00:30")
            assert running.engine.state("GONE").tradable
        assert len(listings.requests) == 1


async def test_with_no_network_run_names_each_source_that_is_down_and_an_import_is_not_published(tmp_path):
    host = f"127.0.0.1:{free_port()}"
    sources = "".join(
        f'[[source]]\nname = "{format}"\nformat = "{format}"\nurl = "http://{host}/current"\ninterval = 0.1\n'
        for format in ("nasdaq-rss", "nyse-csv")
    )
    config = write_config(tmp_path, sources, gateway=f'directory = ["http://{host}/nasdaqtraded.txt"]')
    (tmp_path / "old.csv").write_bytes(HISTORY)
    with GatewayProcess(config) as gateway:
        await until(lambda: len(gateway.logged("source is down")) >= 3)
        assert {line["source"]: line["why"] for line in gateway.logged("source is down")} == dict.fromkeys(
            ("nasdaq-rss", "nyse-csv", "directory"), f"cannot connect to {host}: Connection refused"
        )
        assert gateway.get("/readyz")[0] == 503

        assert cli("import", tmp_path / "old.csv", "--config", config).returncode == 0
        assert [halt["symbol"] for halt in results("history", "--config", config)] == ["GONE", "BRK.A"]
        state = json.loads(gateway.get("/v1/state/GONE")[1])
        assert (state["status"], state["halt"]) == ("unknown", None)
