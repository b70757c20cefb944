import pytest

from tests.faults.rig import FULL, Exchange
from tests.support.brokers import mosquitto


def pytest_collection_modifyitems(items):
    if FULL:
        for item in items:
            if item.path.parent.name == "faults":
                item.add_marker(pytest.mark.timeout(1800))


@pytest.fixture
def exchange():
    with Exchange() as exchange:
        yield exchange


@pytest.fixture
def broker(tmp_path):
    """Mosquitto as it comes."""
    with mosquitto(tmp_path) as broker:
        yield broker
