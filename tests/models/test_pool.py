import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tallycast.core.calendar import INTERVALS, Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings

NAN = np.nan
STRATEGIES = ["combine", "select"]
values = st.one_of(st.just(0.0), st.just(NAN), st.integers(-5, 50).map(float), st.floats(-1e6, 1e6))
any_series = st.lists(values, max_size=60)


def forecast(series, horizon=6, interval="month", select=None, **settings):
    panel = Panel.of(Calendar(interval), 600, series)
    return forecast_panel(panel, horizon, ForecastSettings(**settings), select=select)


def lead(fit):
    predict = fit.prediction.predict
    return predict.matrix(600, predict.end), predict.like(fit.prediction.std).matrix(600, predict.end)


def seasonal(count, length, seed=0):
    t = np.arange(length)
    noise = np.random.default_rng(seed).normal(0, 4, (count, length))
    return 100 + t + 20 * np.sin(t * np.pi / 6) + noise


@given(st.lists(any_series, min_size=1, max_size=4), st.sampled_from(INTERVALS), st.sampled_from(STRATEGIES))
def test_any_series_gets_a_finite_forecast_and_weights_that_add_up(series, interval, strategy):
    fit = forecast(series, interval=interval, strategy=strategy)

    assert fit.prediction.predict.lengths.tolist() == [len(y) + 6 for y in series]
    assert np.isfinite(fit.prediction.predict.values).all()
    assert (np.isfinite(fit.prediction.std) & (fit.prediction.std >= 0)).all()
    table = fit.models()
    np.testing.assert_allclose(np.bincount(table["series"], table["weight"]), np.ones(len(series)))


@given(st.lists(any_series, min_size=2, max_size=4), st.sampled_from(STRATEGIES))
def test_a_series_forecast_does_not_depend_on_its_neighbours(series, strategy):
    together, alone = forecast(series, strategy=strategy), forecast(series[-1:], strategy=strategy)

    size = len(alone.prediction.std)
    assert together.prediction.predict.values[-size:].tolist() == alone.prediction.predict.values.tolist()
    assert together.prediction.std[-size:].tolist() == alone.prediction.std.tolist()


def test_a_panel_of_many_blocks_gives_what_its_halves_give():
    series = seasonal(2000, 48)

    whole, halves = forecast(series), [forecast(series[:777]), forecast(series[777:])]

    assert np.array_equal(lead(whole)[0], np.concatenate([lead(half)[0] for half in halves]))
    assert whole.models()["model"].to_pylist() == [m for h in halves for m in h.models()["model"].to_pylist()]


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e12, 1e200])
def test_scaling_a_series_scales_its_forecast(scale):
    series = seasonal(1, 60)

    np.testing.assert_allclose(lead(forecast(series * scale)), np.array(lead(forecast(series))) * scale)


@pytest.mark.parametrize(
    ("y", "predict", "flag"),
    [
        ([], 0, Flag.SHORT),
        ([NAN, NAN], 0, Flag.SHORT),
        ([7], 7, Flag.SHORT),
        ([4, NAN, 8], 6, Flag.SHORT),
        ([0] * 30, 0, Flag.ALL_ZERO),
        ([-2.5] * 30, -2.5, Flag.CONSTANT),
    ],
)
def test_an_odd_series_gets_its_mean_and_a_flag(y, predict, flag):
    fit = forecast([y])

    np.testing.assert_allclose(lead(fit)[0], predict)
    assert set(fit.prediction.flags) == {flag}
    assert fit.models()["family"].to_pylist() == ["plain"]


def test_a_healthy_series_has_no_flags():
    assert not forecast(seasonal(20, 60)).prediction.flags.any()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_trend_and_season_are_carried_into_the_lead(strategy):
    series = seasonal(200, 84)

    predict, _ = lead(forecast(series[:, :72], 12, strategy=strategy))

    assert np.sqrt(np.mean((predict - series[:, 72:]) ** 2)) < 1.6 * 4


def test_missing_values_cost_little():
    series = seasonal(50, 84)
    history = np.where(np.random.default_rng(1).random((50, 72)) < 0.15, NAN, series[:, :72])

    predict, _ = lead(forecast(history, 12))

    assert np.sqrt(np.mean((predict - series[:, 72:]) ** 2)) < 1.8 * 4


def test_one_step_errors_are_no_smaller_than_the_noise():
    series = seasonal(200, 48)

    fits = forecast(series).prediction.predict.matrix(600 - 48, 600)

    assert 4 < np.sqrt(np.mean((fits - series) ** 2)) < 1.5 * 4


@pytest.mark.parametrize("kind", ["noise", "walk", "seasonal"])
def test_limits_cover_at_every_lead(kind):
    noise = np.random.default_rng(2).normal(0, 1, (600, 84))
    series = {"noise": noise, "walk": noise.cumsum(axis=1), "seasonal": seasonal(600, 84)}[kind]

    predict, std = lead(forecast(series[:, :72], 12))

    covered = (np.abs(series[:, 72:] - predict) < 1.96 * std).mean(axis=0)
    assert covered.min() > 0.9
    assert covered.mean() < 0.985


@pytest.mark.parametrize(("sign", "clipped"), [("auto", True), ("nonnegative", True), ("any", False)])
def test_sign_decides_whether_a_falling_series_goes_below_zero(sign, clipped):
    fit = forecast([np.arange(30.0, 0, -1)], 12, sign=sign)

    assert (lead(fit)[0].min() == 0) == clipped
    assert (lead(fit)[0].min() < 0) != clipped
    assert (fit.prediction.flags[-1] == Flag.CLIPPED) == clipped


def test_select_takes_the_one_model_that_did_best_on_the_periods_held_back():
    rising = np.arange(40.0) + np.random.default_rng(3).normal(0, 0.3, 40)
    levelled = np.minimum(rising, 30)

    names = forecast([rising, levelled], strategy="select", select=10, models="esm").models()["model"]

    assert names[0].as_py() in {"linear", "double", "additive_winters"}
    assert names[1].as_py() in {"simple", "seasonal"}
    assert len(names) == 2


def test_selecting_by_absolute_error_leans_toward_the_median():
    demand = np.random.default_rng(0).poisson(0.3, (200, 60)) * 5.0

    squared, absolute = (lead(forecast(demand, strategy="select", criterion=c))[0] for c in ("rmse", "mae"))

    assert absolute.mean() < 0.95 * squared.mean()


def test_combining_by_a_criterion_lowers_that_criterion():
    walks = 1000 + np.random.default_rng(0).standard_t(1.5, (200, 60)).cumsum(axis=1)

    fits = (forecast(walks, criterion=c).prediction.predict.matrix(540, 600) for c in ("rmse", "mdape"))

    by_squares, by_median = (np.median(np.abs(fit / walks - 1), axis=1).mean() for fit in fits)
    assert by_median < 0.98 * by_squares


def test_steady_decline_is_carried_on_but_a_step_hardly_is():
    t, noise = np.arange(48), np.random.default_rng(0).normal(0, 5, (30, 48))

    steady, step = (
        lead(forecast(y + noise, 24))[0].mean(axis=0) for y in (300 - 3.0 * t, 300 - 100 * (t > 23))
    )

    # A straight line through either history falls by about 3 a month.
    assert np.diff(steady).mean() == pytest.approx(-3, abs=0.2)
    assert np.diff(step).mean() > -0.6


def test_errors_that_grow_with_the_level_give_limits_that_do():
    level = np.resize([10.0, 100, 30, 300], 88)
    rows = level * np.random.default_rng(0).normal(1, 0.1, (50, 88))

    _, std = lead(forecast(rows[:, :80], 4, "quarter"))

    assert std[:, 3].mean() > 5 * std[:, 0].mean()


def test_a_longer_horizon_only_adds_periods():
    series = seasonal(5, 60)

    assert np.array_equal(np.array(lead(forecast(series, 18)))[..., :6], lead(forecast(series, 6)))


def test_the_models_table_has_one_schema_even_for_no_series():
    nothing = Panel(Calendar("month"), 600, np.zeros(1, np.int64), np.zeros(0))

    assert forecast_panel(nothing, 6, ForecastSettings()).models().schema == forecast([[1]]).models().schema
