import numpy as np
import pytest
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing as KalmanSmoothing

from tallycast.models import esm
from tallycast.models.esm import LANES, PATH, SIZE, Lanes, Season, smooth
from tallycast.models.family import Track
from tallycast.models.problem import Targets

LEAD = 11
SHAPE = np.array([1.2, 0.7, 0.9, 1.2])
Y = (50 + np.arange(42)) * np.resize(SHAPE, 42) + np.random.default_rng(1).normal(0, 3, 42)


def run(y, *, season=(0.0,), multiplicative=False, count=1, stretch=100, **rows):
    y = np.concatenate([y, np.full(LEAD, np.nan)])
    lanes, predict, growth = np.zeros(SIZE), np.empty(len(y)), np.empty(len(y))
    for name, value in rows.items():
        first = getattr(esm, name.upper())
        lanes[first : first + count] = value
    weight, index = np.isfinite(y).astype(float), np.resize(season, len(y))
    none, outlook = np.zeros(len(y)), np.empty(len(y))
    smooth(
        Targets(y, weight, none, none),
        Season(index, np.arange(len(y)), len(season), multiplicative),
        Lanes(lanes, count, np.empty((stretch, PATH)), False),
        Track(predict, outlook, growth),
    )
    return predict, growth, lanes[esm.LOSS : esm.LOSS + count]


@pytest.mark.parametrize("phi", [0.0, 0.9, 1.0], ids=["no trend", "damped", "linear"])
@pytest.mark.parametrize("seasonal", [None, "add", "mul"])
def test_recursions_match_statsmodels_at_fixed_parameters(phi, seasonal):
    alpha, beta, gamma = 0.4, 0.1, 0.25 if seasonal else 0.0
    season = {None: [0.0], "add": 50 * (SHAPE - 1), "mul": SHAPE}[seasonal]
    oracle = ExponentialSmoothing(
        Y,
        trend="add" if phi else None,
        damped_trend=0 < phi < 1,
        seasonal=seasonal,
        seasonal_periods=4 if seasonal else None,
        initialization_method="known",
        initial_level=48.0,
        initial_trend=0.5 if phi else None,
        initial_seasonal=season if seasonal else None,
    ).fit(alpha, beta / alpha, gamma, phi if 0 < phi < 1 else None, optimized=False)

    rows = {"alpha": alpha, "beta": beta, "gamma": gamma, "phi": phi, "level": 48, "trend": 0.5}
    predict, _, loss = run(Y, season=season, multiplicative=seasonal == "mul", **rows)

    # From one whole season ahead, this class of statsmodels leaves out the last update of the season.
    ahead = 3 if seasonal else LEAD
    np.testing.assert_allclose(predict[: len(Y) + ahead], oracle.predict(0, len(Y) + ahead - 1), rtol=1e-10)
    assert loss[0] == pytest.approx(oracle.sse)


def test_an_uncertain_start_and_gaps_follow_the_kalman_filter():
    y = Y.copy()
    y[[5, 20, 21]] = np.nan
    alpha, beta, phi, start = 0.3, 0.05, 0.9, np.array([48.0, 0.5])
    covariance = np.diag([100.0, 0.2])
    transition, gain, design = np.array([[1, phi], [0, phi]]), np.array([alpha, beta]), np.array([1, phi])
    state, expected, variances = start, [], []
    for value in np.concatenate([y, np.full(LEAD, np.nan)]):
        expected.append(design @ state)
        variances.append(design @ covariance @ design + 1)
        kalman = (transition @ covariance @ design + gain) / variances[-1] * np.isfinite(value)
        state = transition @ state + kalman * np.nan_to_num(value - expected[-1])
        covariance = transition @ covariance @ transition.T + np.outer(gain, gain)
        covariance -= np.outer(kalman, kalman) * variances[-1]

    predict, growth, _ = run(y, alpha=alpha, beta=beta, phi=phi, level=48, trend=0.5, p_ll=100, p_bb=0.2)

    np.testing.assert_allclose(predict, expected)
    np.testing.assert_allclose(growth, variances)


@pytest.mark.parametrize("trend", [False, True])
def test_the_lead_and_its_variance_match_statsmodels_state_space(trend):
    alpha, beta, gamma, phi = 0.4, 0.02 * trend, 0.25, 0.9 * trend
    model = KalmanSmoothing(Y, trend=trend, damped_trend=trend, seasonal=4, initialization_method="heuristic")
    oracle = model.filter([alpha, beta, gamma, phi] if trend else [alpha, gamma]).get_forecast(LEAD)

    _, growth, _ = run(Y, season=[0.0] * 4, alpha=alpha, beta=beta, gamma=gamma, phi=phi)

    # The covariance of season and trend is left out, so only the model with no trend is exact.
    expected = oracle.var_pred_mean / oracle.var_pred_mean[0]
    np.testing.assert_allclose(growth[-LEAD:], expected, rtol=0.03 if trend else 1e-9)


def test_lanes_side_by_side_give_what_each_gives_alone():
    alphas = np.linspace(0.01, 0.99, LANES)
    rows = {"season": SHAPE, "multiplicative": True, "beta": 0.01, "gamma": 0.1, "phi": 0.9, "level": 48}

    together = run(Y, alpha=alphas, count=LANES, **rows)[2]

    np.testing.assert_allclose(together, [run(Y, alpha=alpha, **rows)[2][0] for alpha in alphas])


def test_a_series_run_in_stretches_gives_what_it_gives_whole():
    y = np.where(np.arange(len(Y)) // 5 == 3, np.nan, Y)
    rows = {"season": SHAPE, "multiplicative": True, "alpha": 0.3, "beta": 0.1, "gamma": 0.1, "phi": 0.9}

    for parts, whole in zip(run(y, stretch=8, p_ll=100, **rows), run(y, p_ll=100, **rows), strict=True):
        np.testing.assert_array_equal(parts, whole)
