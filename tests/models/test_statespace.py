import numpy as np
import pytest
from models.panels import forecast, noise
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents
from statsmodels.tsa.stattools import kpss

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models import arima, statespace, ucm
from tallycast.models.statespace import SeriesJob

FAMILIES = ["arima", "ucm"]


def job(y, m=1, strength=0.0):
    return SeriesJob(np.concatenate([y, np.full(12, np.nan)]), m, strength, 12)


def assert_agrees(path, oracle):
    lead = oracle.get_forecast(12)
    np.testing.assert_allclose(path.predict[-12:], lead.predicted_mean, atol=0.05 * lead.se_mean[0])
    np.testing.assert_allclose(path.growth[-12:], lead.var_pred_mean / lead.var_pred_mean[0], rtol=0.05)
    assert path.outlook[-12] == pytest.approx(path.predict[-12:].mean())


def test_arima_finds_an_autoregression_and_agrees_with_a_plain_statsmodels_fit():
    y = 5 + lfilter([1], [1, -0.6], noise(400, seed=3))

    path = arima.fit_one(job(y))

    assert path.parameters == {"p": 1, "d": 0, "q": 0}
    assert_agrees(path, SARIMAX(y, order=(1, 0, 0), trend="c").fit(disp=False))


def test_arima_finds_the_airline_model_and_agrees_with_a_plain_statsmodels_fit():
    lag = np.r_[np.zeros(11), 1]
    ma, ar = np.convolve([1, -0.4], np.r_[1, -0.6 * lag]), np.convolve([1, -1], np.r_[1, -lag])
    y = lfilter(ma, ar, noise(120, seed=1))

    path = arima.fit_one(job(y, 12, 0.9))

    found = path.parameters
    assert (found["d"], found["seasonal_d"], found["seasonal_q"]) == (1, 1, 1)
    orders = [found[name] for name in ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "season")]
    assert_agrees(path, SARIMAX(y, order=orders[:3], seasonal_order=orders[3:]).fit(disp=False))


@pytest.mark.filterwarnings("ignore")
def test_kpss_matches_statsmodels():
    y = noise(100).cumsum()

    assert arima.kpss(y) == pytest.approx(kpss(y, nlags=2)[0])


def test_arima_carries_a_drift():
    y = np.cumsum(2 + noise(100))

    assert np.diff(arima.fit_one(job(y)).predict[-6:]) == pytest.approx(2, abs=0.3)


def test_ucm_agrees_with_a_plain_statsmodels_fit():
    y = 0.5 * noise(200).cumsum() + noise(200, seed=1) + np.resize([3.0, -1, 0, -2], 200)

    path = ucm.fit_one(job(y, 4, 0.9), slope=False)

    assert_agrees(path, UnobservedComponents(y, "llevel", seasonal=4).fit(disp=False))


def test_a_search_that_does_not_converge_gives_no_fit(monkeypatch):
    monkeypatch.setattr(statespace, "_MOST_ITERATIONS", 1)

    assert ucm.fit_one(job(noise(100).cumsum()), slope=True) is None


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("interval", "m"), [("month", 12), ("week", 52), ("hour", 168)])
def test_a_family_alone_forecasts_trend_and_season_across_gaps(family, interval, m):
    n = 4 * m + 24
    rows = 100 + 30 * np.arange(n) / n + np.resize(10 * noise(m, seed=2), n) + noise(2, n)
    history = np.where(np.arange(n - 12) % 17 == 5, np.nan, rows[:, :-12])

    fit, lead = forecast(history, interval=interval, models=family)

    assert np.sqrt(np.mean((lead - rows[:, -12:]) ** 2)) < 2.5
    assert not fit.prediction.flags.any()
    assert set(fit.models()["family"].to_pylist()) == {family}
    assert set(fit.models()["season"].to_pylist()) == {m}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_inputs_reach_the_family(family):
    offer = (np.random.default_rng(1).random((2, 60)) < 0.3).astype(float)
    rows = 100 + 40 * offer + noise(2, 60)
    regressors = Regressors({"offer": Panel.of(Calendar("month"), 612, offer)})

    _, lead = forecast(rows[:, :48], regressors=regressors, models=family)

    np.testing.assert_allclose(lead, rows[:, 48:], atol=5)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_series_that_cannot_be_fitted_falls_back_to_smoothing_with_a_flag(family):
    short = [3.0, 5, 4, 6, 5]

    fit, lead = forecast([short, 50 + noise(40)], models=family)

    assert fit.prediction.predict.any(fit.prediction.flags == Flag.FALLBACK).tolist() == [True, False]
    assert lead[0].tolist() == forecast([short], models="esm")[1][0].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["combine", "select"])
@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_series_get_finite_forecasts_in_silence(family, strategy, capfd):
    t = np.arange(40.0)
    series = [t, t % 2, t == 39, t == 0, 2**t, t % 12, np.where(t % 2, np.nan, t**2), -1e200 * noise(40)]

    fit, _ = forecast(series, models=family, strategy=strategy)

    assert np.isfinite(fit.prediction.predict.values).all()
    assert np.isfinite(fit.prediction.std).all()
    assert capfd.readouterr() == ("", "")
