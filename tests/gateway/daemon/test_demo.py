from tests.support import cli


def test_the_demo_tells_its_story_and_ends_by_itself(tmp_path):
    done = cli("demo", cwd=tmp_path, timeout=100)
    assert done.returncode == 0, done.stderr
    received = "\n".join(line for line in done.stdout.splitlines() if "<-" in line)
    for shown in ("luld_pause", "news_pending", "market_wide_1", "sip_halt"):
        assert shown in received
    assert "not_reopened" in done.stdout and "awaiting_band" in done.stdout
    assert not list(tmp_path.iterdir())
