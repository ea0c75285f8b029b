import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reconcile.temporal.dense import PAIRS, case_of, dense_solve, method, penalty, random_case, weights
from scipy.linalg import null_space

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.reconcile.temporal.denton import regression_std, solve_for_biases

seeds = st.integers(0, 2**32)
rhos = st.sampled_from([0, 0.5, 0.9, 1 - 1e-9, 1]) | st.floats(0, 1)
lambdas = st.sampled_from([0, 0.5, 1]) | st.floats(-2, 2)
biases = st.sampled_from(["none", "additive", "multiplicative"])
NESTED = [pair for pair in PAIRS if pair[0] != "week"]


@given(seeds, rhos, lambdas, biases)
def test_agrees_with_a_dense_solve(seed, rho, lambda_, bias):
    case = random_case(seed)
    expected = dense_solve(case.x, case.j, case.a, rho, lambda_, bias)
    assert_allclose(case.solve(rho, lambda_, bias).values, expected, rtol=1e-8, atol=1e-8)


@given(seeds, rhos, lambdas)
def test_agrees_with_a_dense_solve_around_zeros(seed, rho, lambda_):
    case = random_case(seed, zeros=0.2)
    assume(np.linalg.matrix_rank(case.j * case.x) == len(case.a))
    expected = dense_solve(case.x, case.j, case.a, rho, lambda_)
    assert_allclose(case.solve(rho, lambda_).values, expected, rtol=1e-8, atol=1e-8)


@given(seeds, rhos, lambdas, biases, st.sampled_from([0, 0.5, 0.9]), st.booleans(), st.booleans())
def test_benchmarks_are_met(seed, rho, lambda_, bias, zeros, nonnegative, free):
    case = random_case(seed, zeros=zeros, spread=1.5)
    solution = case.solve(rho, lambda_, bias, nonnegative, free)
    assert_allclose(case.j @ solution.values, case.a, rtol=1e-9)
    assert not (solution.flags & Flag.UNMET).any()
    assert not nonnegative or solution.values.min() >= 0


@given(seeds, rhos, lambdas, biases, st.booleans(), st.booleans())
def test_coherent_input_comes_back_unchanged(seed, rho, lambda_, bias, nonnegative, free):
    case = random_case(seed, zeros=0.3)
    case.totals = np.where(np.isnan(case.totals), np.nan, case.rows @ case.x)
    assert_allclose(case.solve(rho, lambda_, bias, nonnegative, free).values, case.x, rtol=1e-12, atol=1e-11)


@given(seeds)
def test_rho_0_with_lambda_half_is_pro_rating(seed):
    case = random_case(seed, NESTED)
    factors = np.nan_to_num(case.totals / (case.rows @ case.x), nan=1) @ case.rows
    assert_allclose(case.solve(0, 0.5).values, case.x * factors, rtol=1e-12)


@given(seeds, rhos, lambdas, biases, st.sampled_from([1e-30, 1e-6, 7.0, 1e12, 1e40]), st.booleans())
def test_scaling_the_input_scales_the_output(seed, rho, lambda_, bias, scale, nonnegative):
    case = random_case(seed, zeros=0.2, spread=1)
    plain = case.solve(rho, lambda_, bias, nonnegative).values
    case.x, case.totals = case.x * scale, case.totals * scale
    assert_allclose(case.solve(rho, lambda_, bias, nonnegative).values / scale, plain, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("rho", [0, 0.9, 1])
@pytest.mark.parametrize("lambda_", [0.5, 1])
def test_windows_of_very_different_sizes_are_each_met(rho, lambda_):
    x = np.repeat([1e9, 1e-6, 1.0, 1e12, 1e-3], 3) * np.tile([1, 2, 3], 5)
    case = case_of(x, x.reshape(5, 3).sum(axis=1) * [1.1, 0.7, 1.3, 0.9, 1.2])
    solution = case.solve(rho, lambda_)
    assert_allclose(case.j @ solution.values, case.a, rtol=1e-8)
    assert not solution.flags.any()


def test_a_window_of_zeros_is_spread_evenly_and_flagged():
    solution = case_of([0, 0, 0, 1, 0, 3, 0, 0, 0], [6, 8, 0]).solve(0, 0.5)
    assert_allclose(solution.values, [2, 2, 2, 2, 0, 6, 0, 0, 0])
    assert_array_equal(solution.flags, [Flag.SPREAD] * 3 + [0] * 6)


def test_rounding_dust_counts_as_zero_and_leaves_its_neighbours_alone():
    solution = case_of([1e-17, 0, 3e-17, 1, 2, 3], [6, 6]).solve(0.9, 1)
    assert_allclose(solution.values, [2, 2, 2, 1, 2, 3])


def test_multiplicative_bias_is_skipped_and_flagged_when_the_indicator_sums_to_zero():
    case = case_of([1, -3, 2, 5], [3, np.nan])
    solution = case.solve(0.5, 0, "multiplicative")
    assert_array_equal(solution.values, case.solve(0.5, 0).values)
    assert (solution.flags == Flag.BIAS_SKIPPED).all()


def test_rho_carries_the_correction_past_the_last_benchmark():
    correction = case_of([10] * 6, [36, np.nan]).solve(0.5, 0).values - 10
    assert_allclose(correction[3:], correction[2] * np.array([0.5, 0.25, 0.125]))


@pytest.mark.parametrize("bias", ["none", "additive", "multiplicative"])
def test_a_series_without_benchmarks_is_left_alone(bias):
    assert_array_equal(case_of([1, 2, 3, 4], [np.nan] * 2).solve(1, 1, bias).values, [1, 2, 3, 4])


def test_a_window_with_a_missing_value_is_unmet():
    solution = case_of([1, np.nan, 3, 1, 2, 3], [10, 12]).solve(0, 0.5)
    assert_allclose(solution.values, [1, np.nan, 3, 2, 4, 6])
    assert_array_equal(solution.flags, [Flag.UNMET] * 3 + [0] * 3)


@given(seeds, rhos, st.sampled_from([0.5, 1, -0.5]), st.sampled_from([0.1, 0.3, 0.7]))
def test_free_zeros_give_the_pseudo_inverse_solution_nearest_to_the_indicator(seed, rho, lambda_, zeros):
    case = random_case(seed, zeros=zeros)
    assume((case.x == 0).any() and case.x.any())
    inverse = np.linalg.pinv(np.diag(weights(case.x / 50, lambda_)))
    q, free = inverse @ penalty(rho, len(case.x)) @ inverse, null_space(case.j)
    least = np.linalg.pinv(case.j) @ (case.a - case.j @ case.x)
    expected = case.x + least - free @ np.linalg.pinv(free.T @ q @ free, rcond=1e-11) @ free.T @ q @ least
    assert_allclose(case.solve(rho, lambda_, free=True).values, expected, rtol=1e-6, atol=1e-6)


def test_two_months_that_can_move_only_the_week_they_share_spread_the_rest():
    start = int(Calendar("week").periods(np.datetime64("2021-03-01")))
    case = case_of([0, 0, 0, 0, 7, 0, 0, 0, 0], [3, 4], ("week", "month"), start)
    assert_allclose(case.solve(0.9, 1).values, case.x, atol=1e-12)
    case.totals = np.array([7.0, 10])
    solution = case.solve(0.9, 1)
    assert_allclose(solution.values, [1, 1, 1, 1, 7, 2, 2, 2, 0], atol=1e-12)
    assert (solution.flags == Flag.SPREAD).all()


def test_weights_beyond_the_range_of_a_float_fall_back_to_pro_rating():
    case = case_of([1, 2, 3, 1000, 2000, 3000], [12, 3000])
    solution = case.solve(0.9, 12)
    assert_allclose(solution.values, [2, 4, 6, 500, 1000, 1500])
    assert (solution.flags == Flag.FALLBACK).all()


@given(
    seeds, rhos, lambdas, st.permutations([0, 1, 2]), st.sampled_from([0, 0.5]), st.booleans(), st.booleans()
)
def test_sharing_a_factorisation_between_biases_changes_nothing(
    seed, rho, lambda_, order, zeros, nonnegative, free
):
    case = random_case(seed, zeros=zeros)
    shared = solve_for_biases(case.problem(nonnegative, free), rho, lambda_, np.array(order))
    for index, values in zip(order, shared, strict=True):
        alone = case.solve(rho, lambda_, ("none", "additive", "multiplicative")[index], nonnegative, free)
        assert_allclose(values, alone.values, rtol=1e-8, atol=1e-8)


@given(seeds, st.floats(0, 0.99), lambdas)
def test_regression_errors_agree_with_the_dense_covariance(seed, rho, lambda_):
    case = random_case(seed)
    steps, c = np.arange(len(case.x)), weights(case.x, lambda_)
    prior = np.outer(c, c) * rho ** np.abs(steps - steps[:, None])
    gram, r = case.j @ prior @ case.j.T, case.a - case.j @ case.x
    posterior = np.diag(prior - prior @ case.j.T @ np.linalg.solve(gram, case.j @ prior))
    scale = r @ np.linalg.solve(gram, r) / len(r)
    given_std = np.full(len(c), 3.0)
    for std, expected in ((None, np.sqrt(scale * posterior)), (given_std, 3 * np.sqrt(posterior) / c)):
        assert_allclose(regression_std(case.problem(), method(rho, lambda_), std), expected, rtol=1e-6)
