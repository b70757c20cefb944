import pytest

from tests.support.pages import Rig, at, serve


@pytest.fixture
async def site():
    async with serve() as site:
        yield site


@pytest.fixture
async def rig():
    rig = Rig(at("10:01:00"))
    yield rig
    await rig.stop()
