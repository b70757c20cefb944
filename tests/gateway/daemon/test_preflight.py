import pytest

from gateway import preflight
from gateway.config import load_config
from tests.support import cli
from tests.support.daemon import GatewayProcess, write_config

DIRECTORY = 'directory = ["listed.txt"]\n'
PAGE = '[[source]]\nname = "page"\nformat = "nasdaq-rss"\n'


def utp(number, keys='symbols = "A-L"', line="udp://127.0.0.1:{}"):
    return f'[[source]]\nname = "u{number}"\nformat = "utp"\nlines = ["{line.format(number)}"]\n{keys}\n'


def on(interface):
    return utp(1, line="udp://233.252.0.1:{}?interface=" + interface)


@pytest.mark.parametrize(
    ("sources", "gateway", "expected"),
    [
        (PAGE + utp(1, 'symbols = "A-L"') + utp(2, 'symbols = "M-Z"'), DIRECTORY, None),
        (PAGE + utp(1) + utp(2, ""), DIRECTORY, '"u2" has no range of symbols'),
        (utp(1, 'symbols = "A-L"') + utp(2, 'symbols = "M-Z"'), DIRECTORY, "mend a loss or a late start on u1, u2,"),
        (utp(1, 'symbols = "A-L"\nrerequest = ["udp://127.0.0.1:2"]'), DIRECTORY, None),
        (utp(1) + utp(2).replace("utp", "itch"), DIRECTORY, None),
        (PAGE + "covers = []\n" + utp(1), DIRECTORY, None),
        (utp(1) + utp(2).replace("utp", "iex"), DIRECTORY, "late start on u1"),
        (PAGE, "", "no symbol directory"),
        (PAGE, DIRECTORY + 'state_dir = "notices.jsonl/var"', "notices.jsonl is not a directory"),
        (PAGE + on("nosuch0"), DIRECTORY, "no interface nosuch0, named in the lines of u1"),
        (PAGE + on("192.0.2.77"), DIRECTORY, "no interface 192.0.2.77"),
        (PAGE + on("127.0.0.1"), DIRECTORY, None),
    ],
)
def test_warnings(tmp_path, sources, gateway, expected):
    config = load_config(write_config(tmp_path, sources, gateway=gateway))
    found = [each for each in preflight.warnings(config) if not each.startswith("no source covers")]
    assert [expected in each for each in found] == ([True] if expected else []), found


def test_check_config_and_the_start_both_warn(tmp_path):
    config = write_config(tmp_path)
    checked = cli("check-config", config)
    assert checked.returncode == 0 and "no symbol directory" in checked.stderr
    with GatewayProcess(config) as gateway:
        assert "no symbol directory" in gateway.log.read_text()
