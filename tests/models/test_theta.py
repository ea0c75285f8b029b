import numpy as np
import pytest
from statsmodels.tsa.forecasting.theta import ThetaModel

from tallycast.models.family import Track
from tallycast.models.theta import theta

Y = 20 + np.random.default_rng(0).normal(0.4, 1, 200).cumsum()


def run(y, alpha, horizon=8):
    predict, outlook, growth = np.empty((3, len(y) + horizon))
    theta(np.concatenate([y, np.full(horizon, np.nan)]), alpha, horizon, Track(predict, outlook, growth))
    return predict, outlook


def test_the_lead_matches_statsmodels_at_its_alpha():
    y = Y + np.random.default_rng(1).normal(0, 2, 200)
    oracle = ThetaModel(y, deseasonalize=False).fit()

    predict, outlook = run(y, oracle.params["alpha"])

    np.testing.assert_allclose(predict[200:], oracle.forecast(8), rtol=1e-5)
    assert outlook[200] == pytest.approx(predict[200:].mean())


def test_a_one_step_fit_is_the_forecast_from_the_periods_before_it():
    assert run(Y, 0.3)[0][120] == run(Y[:120], 0.3)[0][120]
