from pathlib import Path

import pytest


@pytest.fixture(params=sorted(Path(__file__).with_name("releases").iterdir()), ids=lambda path: path.name)
def release(request):
    """The folder of one release's fixtures, which record.py made."""
    return request.param
