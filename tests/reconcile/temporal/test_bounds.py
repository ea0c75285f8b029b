import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reconcile.temporal.dense import case_of, penalty, random_case, weights
from scipy.optimize import minimize

from tallycast.core.flags import Flag

seeds = st.integers(0, 2**32)
rhos = st.sampled_from([0, 0.5, 0.9, 1])


def scipy_minimum(case, rho, lambda_):
    x, a = case.x / 50, case.a / 50
    d, v = weights(x, lambda_), penalty(rho, len(x))
    found = minimize(
        lambda u: u @ v @ u,
        np.zeros(len(x)),
        jac=lambda u: 2 * v @ u,
        bounds=[(-s / weight if weight else None, None) for s, weight in zip(x, d, strict=True)],
        constraints={"type": "eq", "fun": lambda u: case.j @ (x + d * u) - a, "jac": lambda _: case.j * d},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return 50 * (x + d * found.x)


@given(seeds, rhos, st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 0.15]))
def test_the_bounded_solution_is_scipys_minimum(seed, rho, lambda_, zeros):
    case = random_case(seed, zeros=zeros, spread=1.5, longest=30)
    assume(np.linalg.matrix_rank(case.j * case.x) == len(case.a))
    solution = case.solve(rho, lambda_, nonnegative=True)
    assert_allclose(solution.values, scipy_minimum(case, rho, lambda_), rtol=1e-5, atol=1e-3)


def test_the_minimum_is_not_what_clipping_and_rescaling_gives():
    case = case_of([1, 5, 12], [9])
    assert_allclose(case.solve(0, 0).values, [-2, 2, 9])
    assert_allclose(case.solve(0, 0, nonnegative=True).values, [0, 1, 8])


def test_periods_without_a_benchmark_are_bounded_too():
    case = case_of([10, 10, 10, 1, 10], [3, np.nan])
    assert case.solve(1, 0).values[3] < 0
    assert_allclose(case.solve(1, 0, nonnegative=True).values, scipy_minimum(case, 1, 0), atol=1e-4)


@pytest.mark.parametrize("rho", [0, 0.9, 1])
def test_a_negative_benchmark_is_unmet_and_a_zero_one_is_met(rho):
    solution = case_of([1, 2, 3] * 3, [-1, 0, 12]).solve(rho, 1, nonnegative=True)
    assert_array_equal(solution.values[:6], 0)
    assert solution.values[6:].sum() == pytest.approx(12)
    assert_array_equal(solution.flags, [Flag.UNMET] * 3 + [0] * 6)


@pytest.mark.slow
@given(seeds, rhos, st.sampled_from([0.5, 1]))
def test_free_zeros_cost_as_little_as_scipy_can_make_them(seed, rho, lambda_):
    case = random_case(seed, zeros=0.3, spread=1, longest=30)
    case.x, case.totals = case.x / 50, case.totals / 50
    inverse = np.linalg.pinv(np.diag(weights(case.x, lambda_)))
    q = inverse @ penalty(rho, len(case.x)) @ inverse

    def cost(theta):
        return (theta - case.x) @ q @ (theta - case.x)

    found = minimize(
        cost,
        case.x,
        jac=lambda theta: 2 * q @ (theta - case.x),
        bounds=[(0, None)] * len(q),
        constraints={"type": "eq", "fun": lambda theta: case.j @ theta - case.a, "jac": lambda _: case.j},
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    theta = case.solve(rho, lambda_, nonnegative=True, free=True).values
    assert cost(theta) == pytest.approx(found.fun, rel=1e-6, abs=1e-8)
