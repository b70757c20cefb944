from pathlib import Path

import pytest

from tests.fuzz.seeds import SEEDS
from tests.fuzz.targets import TARGETS, run

FOUND = sorted(Path(__file__).with_name("found").glob("*"))


@pytest.mark.parametrize("name", TARGETS)
def test_every_seed_is_understood_so_that_fuzzing_starts_deep(name):
    assert [run(name, seed) > 0 for seed in SEEDS[name]] == [True] * len(SEEDS[name])


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.name[:24])
def test_what_fuzzing_found_stays_fixed(path):
    assert run(path.name.partition(".")[0], path.read_bytes()) >= 0  # `run` raises on a finding.
