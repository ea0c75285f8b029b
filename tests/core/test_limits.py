import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tallycast.core.limits import BANDS, SCORES, Distribution, OutcomeShape

PERCENTS = np.array([0.1, 2.5, 20, 51, 80, 95, 99, 99.9])
UNCORRECTED = np.zeros((BANDS, len(SCORES)))


def quantiles(mean, std, nonnegative=True, percents=PERCENTS, correction=UNCORRECTED, **shape):
    arrays = (np.array([[value]]) for value in (float(mean), float(std), nonnegative))
    return np.ravel(Distribution(*arrays, OutcomeShape(correction, **shape)).quantiles(percents))


@pytest.mark.parametrize(
    "known",
    [
        stats.nbinom(0.05, 0.04),
        stats.nbinom(3, 0.3),
        stats.poisson(0.1),
        stats.poisson(9),
        stats.binom(12, 0.3),
    ],
)
def test_small_counts_have_the_quantiles_of_their_family(known):
    assert_array_equal(quantiles(known.mean(), known.std(), unit=1), known.ppf(PERCENTS / 100))


@pytest.mark.parametrize("known", [stats.poisson(40), stats.nbinom(4, 0.05)])
def test_large_counts_are_within_one_of_them(known):
    assert_allclose(quantiles(known.mean(), known.std(), unit=1), known.ppf(PERCENTS / 100), atol=1)


@pytest.mark.parametrize("variation", [0.01, 0.24, 0.26, 1, 3.3, 9])
def test_other_amounts_have_a_gammas(variation):
    known = stats.gamma(variation**-2, scale=50 * variation**2)
    assert_allclose(
        quantiles(50, known.std()), known.ppf(PERCENTS / 100), atol=0.02 * known.std(), rtol=0.005
    )


def test_values_of_either_sign_have_a_normals():
    assert_allclose(quantiles(1, 3, nonnegative=False), stats.norm(1, 3).ppf(PERCENTS / 100))


def test_no_quantile_lies_below_what_has_happened_already():
    assert_array_equal(quantiles(502, 3, unit=1, known=500), 500 + quantiles(2, 3, unit=1))


def test_the_limits_of_a_moved_prediction_reach_those_of_the_leafs_own():
    lower, median, upper = quantiles(10, 4, percents=[2.5, 50, 97.5], moved=-90)
    assert [lower, median] == quantiles(10, 4, percents=[2.5, 50]).tolist()
    assert upper == pytest.approx(quantiles(100, 4, percents=[97.5])[0])


@given(
    st.floats(0, 1e9) | st.floats(0, 30),
    st.floats(0, 1e9) | st.floats(0, 30),
    st.sampled_from([0, 1]),
    st.floats(-50, 0),
    st.floats(0, 1),
)
def test_quantiles_never_cross_nor_go_negative_and_counts_are_whole(mean, std, unit, moved, share):
    correction = np.linspace(-0.3, 0.3, BANDS)[:, None] * np.abs(SCORES)
    found = quantiles(mean, std, correction=correction, unit=unit, moved=moved, share=share)
    assert (np.diff(found, prepend=0) >= 0).all()
    assert not unit or (found % 1 == 0).all()
