from tests.support import ROOT
from tests.support.cases import cases, check_case

FOLDER = ROOT / "tests" / "cases" / "wire"


@cases("wire/core.json")
def test_core(case):
    check_case(case)


@cases("wire/feeds.json")
def test_feeds(case):
    check_case(case)


def test_replay_says_that_it_left_out_test_messages():
    check_case({"folder": FOLDER, "run": "replay saturday-utp.pcap", "says": r"\d test messages"})


def test_replay_decodes_by_the_configured_calendar(tmp_path):
    """With the next day a holiday, what follows End of Day is a test."""
    (tmp_path / "site.toml").write_text("[rules.hours]\nholidays = [2026-12-17]\n")
    run = f"replay start-of-day-late.pcap --symbol QQAA --at 2026-12-16T21:30:00 --config {tmp_path / 'site.toml'}"
    check_case({"folder": FOLDER, "run": run, "says": "test messages", "rows": [{"halt": None}]})
