import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Real captures, halt lists and directories. They belong to others, so they lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not in ../shared/data")
    return folder


def pytest_xdist_auto_num_workers():
    """More than the cores, since many tests spend their time waiting for a broker, a browser or a daemon."""
    return (os.cpu_count() or 1) + 2
