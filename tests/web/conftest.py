import pytest

from tests.support.web import serve


@pytest.fixture(autouse=True)
def no_other_gateway(monkeypatch):
    for name in ("CONFIG", "URL", "TOKEN"):
        monkeypatch.delenv(f"HALT_GATEWAY_{name}", raising=False)


@pytest.fixture
async def site(tmp_path):
    async with serve(tmp_path) as site:
        yield site
