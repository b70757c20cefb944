"""A checker that cannot fail proves nothing."""

import pytest

from tests.simulation.mutants import MUTANTS
from tests.simulation.promises import Broken, Promise
from tests.simulation.run import run


@pytest.mark.parametrize("name", MUTANTS)
def test_a_broken_rule_is_caught_by_its_own_checker(name):
    mutant = MUTANTS[name]
    with mutant.applied():
        failures = (run(seed).failure for seed in range(mutant.seed, 200))  # These pass with the rule whole.
        assert any(isinstance(failure, Broken) and failure.promise == mutant.promise.name for failure in failures)


def test_every_promise_has_a_mutant():
    assert {mutant.promise for mutant in MUTANTS.values()} == set(Promise.__subclasses__())
