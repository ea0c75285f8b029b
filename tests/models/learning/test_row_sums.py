import numpy as np
import pandas as pd
import pytest

from tallycast.models.learning.row_sums import local_level, of_other_cycles, of_past_cycles, smoothed_levels

ROWS = np.random.default_rng(0).gamma(4, size=(3, 40))


@pytest.mark.parametrize("width", [7, 12])
def test_the_local_level_is_the_centred_moving_average(width):
    mean = pd.DataFrame(ROWS.T).rolling(width).mean()
    mean = mean if width % 2 else mean.rolling(2).mean()
    inner = slice(width // 2, -(width // 2))
    found = local_level(ROWS, np.ones(ROWS.shape), width)
    np.testing.assert_allclose(found[:, inner], mean.dropna().to_numpy().T)


def test_a_trend_is_carried_to_the_ends_and_a_short_series_has_no_level():
    rows = np.array([100 + np.arange(36.0), np.r_[np.full(30, np.nan), np.ones(6)]])
    found = local_level(rows, np.ones(rows.shape), 12)
    np.testing.assert_allclose(found[0], rows[0], rtol=0.005)
    assert not found[1].any()


def test_no_period_counts_toward_its_own_factor():
    phase, weight = np.arange(46) // 2 % 4, np.linspace(0.5, 1, 40)
    run = np.arange(46) // 2
    counted = (phase[:40, None] == phase) & (run[:40, None] != run)
    np.testing.assert_allclose(of_other_cycles(ROWS, weight, phase), (ROWS * weight) @ counted)


def test_past_cycles_fade_and_keep_their_distance():
    x = np.array([[1.0, 10, 2, 20, 4, 40]])
    found = of_past_cycles(x, np.arange(8) % 2, 0.5, 3)
    assert found.tolist() == [[0, 0, 0, 0, 1, 10, 5.25, 52.5]]


def test_without_factors_the_level_is_the_exponentially_weighted_mean():
    expected = pd.DataFrame(ROWS.T).ewm(alpha=0.2).mean().to_numpy().T
    np.testing.assert_allclose(smoothed_levels(ROWS, np.ones(ROWS.shape), 0.2)[:, 1:], expected)
