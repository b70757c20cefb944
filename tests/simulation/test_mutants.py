"""A checker that cannot fail proves nothing."""

import pytest

from tests.simulation.mutants import MUTANTS
from tests.simulation.promises import Promise
from tests.simulation.run import run


@pytest.mark.parametrize("name", MUTANTS)
def test_a_broken_rule_is_caught_by_its_own_checker(name):
    mutant = MUTANTS[name]
    with mutant.applied():
        outcomes = (run(seed, mutant.features) for seed in range(mutant.seed, mutant.seed + 200))
        caught = next(
            (each for each in outcomes if getattr(each.failure, "promise", None) == mutant.promise.name), None
        )
    assert caught
    assert not run(caught.seed, mutant.features).failure, "the seed fails with the rule whole too"


def test_every_promise_has_a_mutant():
    assert {mutant.promise for mutant in MUTANTS.values()} == set(Promise.__subclasses__())
