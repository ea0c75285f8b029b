import numpy as np
import pytest

from tallycast.models.learning.weights import CandidateErrors, candidate_errors, earn_weights

RANDOM = np.random.default_rng(0)
PAST, OUTCOME = RANDOM.normal(100, 10, (2, 400, 24))
EVERY = np.ones(3, np.bool_)


def earned(own, shared, gbm, allowed=EVERY):
    leads = np.array([np.broadcast_to(lead, OUTCOME.shape) for lead in (own, shared, gbm)])
    errors = candidate_errors(PAST, OUTCOME, leads, np.ones((400, 1)), np.zeros(400, np.bool_), {})
    return {each.member: each for each in earn_weights([CandidateErrors(errors, True)] * 3, allowed)}


def test_a_member_that_is_far_better_takes_all_the_weight():
    assert earned(130.0, 100.0, 125.0)["shared"].weight == 1


def test_a_bias_that_only_groups_show_costs_weight():
    found = earned(101.5, 100 + RANDOM.normal(0, 1.5, OUTCOME.shape), 101.5)
    assert found["shared"].leaf_error == pytest.approx(1, abs=0.01)
    assert found["shared"].group_error < 0.6
    assert found["shared"].weight > 0.7


def test_a_member_that_is_not_in_the_pool_gets_none():
    found = earned(130.0, 120.0, 100.0, np.array([True, True, False]))
    assert list(found) == ["own", "shared"]
    assert sum(each.weight for each in found.values()) == pytest.approx(1)


def test_without_a_backtest_the_weights_are_near_the_prior():
    assert [each.weight for each in earn_weights([], EVERY)] == pytest.approx([0.4, 0.3, 0.3], abs=0.05)
