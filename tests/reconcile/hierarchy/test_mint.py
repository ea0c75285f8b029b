"""MinT's algebra, against dense matrices and SciPy's bounded least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reconcile.hierarchy.dense import dense_mint, dense_weights, summing

from tallycast import TallycastError
from tallycast.reconcile.hierarchy import mint_solver
from tallycast.reconcile.hierarchy.mint import mean_squares, shrinkage_intensity, shrunk
from tallycast.reconcile.hierarchy.mint_solver import LeafBlock, LowRankCovariance, project

WEIGHTS = ["ols", "structural", "variance", "shrinkage"]


def problem(seed, leaves=24, periods=15, shared=1.0):
    """A total, two nested levels and one that crosses them, with forecasts that disagree widely."""
    random = np.random.default_rng(seed)
    i = np.arange(leaves)
    node = np.array([0 * i, 1 + i % 2, 3 + i % 4, 7 + i % 3])
    s = summing(node)
    scale = random.lognormal(0, 1, (leaves, 1))
    own = scale * (random.normal(size=(leaves, periods)) + shared * random.normal(size=periods))
    errors = s @ own + random.normal(0.3, 1, (len(s), periods))
    forecast = s @ (scale * random.exponential(size=(leaves, 3))) * random.uniform(0.1, 1.5, (len(s), 3))
    return node, errors, forecast


def solved(node, errors, forecast, weights, nonnegative, size=7):
    nodes, sizes = node.max() + 1, summing(node).sum(axis=1)
    intensity = shrinkage_intensity(np.array_split(errors, 3), errors.shape[1])

    def covariance(rows):
        return {
            "ols": LowRankCovariance.of_variances(np.ones_like(sizes[rows])),
            "structural": LowRankCovariance.of_variances(sizes[rows]),
            "variance": mean_squares(errors[rows], sizes[rows]),
            "shrinkage": shrunk(errors[rows], sizes[rows], intensity),
        }[weights]

    cuts = np.array_split(np.arange(node.shape[1]), -(-node.shape[1] // size))
    blocks = [
        LeafBlock(node[:, c], nodes, forecast[nodes + c], covariance(nodes + c), nonnegative[c]) for c in cuts
    ]
    found = project(lambda: blocks, forecast[:nodes], covariance(slice(nodes)))
    return np.vstack([found.leaves(block) for block in blocks])


@pytest.mark.parametrize("weights", WEIGHTS)
def test_it_equals_the_dense_formula(weights):
    node, errors, forecast = problem(0)
    free = np.zeros(24, bool)
    expected = dense_mint(summing(node), dense_weights(weights, summing(node), errors), forecast, free)
    assert expected.min() < 0
    np.testing.assert_allclose(solved(node, errors, forecast, weights, free), expected, atol=1e-9)


@given(st.integers(0, 10**6), st.sampled_from(WEIGHTS), st.sampled_from([0, 1, 30]), st.sampled_from([4, 40]))
def test_with_floors_it_is_the_constrained_minimum(seed, weights, shared, periods):
    node, errors, forecast = problem(seed, periods=periods, shared=shared)
    floored = np.arange(24) % 5 > 0
    expected = dense_mint(summing(node), dense_weights(weights, summing(node), errors), forecast, floored)
    found = solved(node, errors, forecast, weights, floored)
    assert found[floored].min() >= 0
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_coherent_forecasts_come_back_unchanged(weights):
    node, errors, forecast = problem(1)
    leaves = forecast[-24:] * (np.arange(24) % 3 > 0)[:, None]
    found = solved(node, errors, summing(node) @ leaves, weights, np.ones(24, bool))
    np.testing.assert_allclose(found, leaves, atol=1e-10)


@pytest.mark.parametrize("weights", ["variance", "shrinkage"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_does_not_matter_and_a_leaf_that_never_erred_stays(weights, unit):
    node, errors, forecast = problem(2)
    errors[-1] = 0
    floored = np.ones(24, bool)
    found = solved(node, errors, forecast, weights, floored)
    assert np.array_equal(found[-1], forecast[-1])
    np.testing.assert_allclose(
        solved(node, errors * unit, forecast * unit, weights, floored) / unit, found, atol=1e-8
    )


def test_missing_errors_leave_the_variances_right_and_the_matrix_positive_definite():
    _, errors, _ = problem(3)
    errors[-6:, :9] = errors[-1, :-1] = np.nan
    found = shrunk(errors, np.full(len(errors), 7.0), shrinkage_intensity([errors], 15))
    w = np.diag(found.diagonal) + found.factor @ found.factor.T
    np.testing.assert_allclose(np.diag(w), [*np.nanvar(errors[:-1], axis=1, ddof=1), 7])
    assert np.linalg.eigvalsh(w).min() > 0


def test_a_search_that_does_not_finish_is_refused(monkeypatch):
    monkeypatch.setattr(mint_solver, "MOST_ROUNDS", 1)
    with pytest.raises(TallycastError, match="MinT did not converge in period"):
        solved(*problem(0), "ols", np.ones(24, bool))


def test_a_solution_that_does_not_balance_is_refused(monkeypatch):
    monkeypatch.setattr(mint_solver, "_IMBALANCE", -1)
    with pytest.raises(TallycastError, match="too close to singular"):
        solved(*problem(0), "ols", np.ones(24, bool))
