import numpy as np
import pytest
from models.panels import forecast

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors

SUMMER = np.array([0, 0, 0, 0, 50, 100, 200, 150, 40, 0, 0, 0.0])


def noisy(level):
    return level * np.random.default_rng(0).normal(1, 0.05, np.shape(level))


def flagged(fit, flag):
    return fit.prediction.predict.any(fit.prediction.flags & flag > 0)


@pytest.mark.parametrize("first", [0, 4], ids=["from January", "from the first sale"])
@pytest.mark.parametrize(("years", "strategy"), [(2, "combine"), (4, "combine"), (4, "select")])
def test_a_summer_item_keeps_its_zeros_and_its_shape(years, first, strategy):
    fit, lead = forecast([noisy(np.tile(SUMMER, years))[first:]], strategy=strategy)

    np.testing.assert_allclose(lead[0], SUMMER, rtol=0.25)
    assert (fit.prediction.flags[-12:] == Flag.OFF_SEASON).tolist() == (SUMMER == 0).tolist()


@pytest.mark.parametrize("interval", ["day", "week"])
def test_an_off_season_follows_the_date(interval):
    calendar = Calendar(interval)
    start, end, stop = calendar.periods(np.array(["2020-01-06", "2023-02-06", "2024-01-01"], "datetime64[D]"))
    times = calendar.times(np.arange(start, stop))
    day = (times - times.astype("datetime64[Y]")).astype("timedelta64[D]").astype(int)
    level = np.where((day >= 130) & (day < 260), 100 + 80 * np.sin((day - 130) / 130 * np.pi), 0)

    _, lead = forecast([noisy(level)[: end - start]], stop - end, interval, end)

    assert np.abs(lead[0] - level[end - start :]).sum() < 0.12 * level[end - start :].sum()


def test_a_trickle_out_of_season_is_forecast_at_its_mean():
    y = np.tile(SUMMER, 4)
    y[[1, 14, 35, 46]] = 1

    assert forecast([y])[1][0, SUMMER == 0] == pytest.approx(4 / 28)


def test_sparse_items_that_never_sell_at_weekends_add_up_to_none_then():
    weekday = np.arange(364 + 14) % 7 < 5
    rows = np.random.default_rng(0).poisson(0.5 * weekday[:364], (40, 364))

    total = forecast(rows, 14, "day")[1].sum(axis=0)

    np.testing.assert_allclose(total, 20 * weekday[364:], rtol=0.1)


def test_a_weekday_that_has_begun_to_sell_is_open():
    y = noisy(np.tile([100.0] * 6 + [0], 60))
    y[[-1, -8]] = 100

    assert not flagged(forecast([y], 7, "day")[0], Flag.OFF_SEASON)


@pytest.mark.parametrize("chance", [0.05, 0.2, 0.5])
def test_zeros_that_fall_by_chance_are_neither_a_season_nor_an_end(chance):
    fit, _ = forecast(np.random.default_rng(0).poisson(chance, (500, 48)))

    assert flagged(fit, Flag.OFF_SEASON | Flag.DISCONTINUED).mean() < 0.015


def test_zeros_through_a_whole_season_are_an_end_but_zeros_out_of_season_are_not():
    alive, steady = noisy(np.tile(SUMMER, 4)), noisy(np.tile(SUMMER + 100, 4))

    fit, lead = forecast([alive, [*alive, *np.zeros(12)], [*steady, *np.zeros(12)]])

    assert flagged(fit, Flag.DISCONTINUED).tolist() == [False, True, True]
    assert lead.sum(axis=1) == pytest.approx([SUMMER.sum(), 0, 0], rel=0.1)


def test_an_input_that_marks_closed_days_gives_zeros_and_leaves_a_promotion_its_effect():
    rng, days = np.random.default_rng(0), Calendar("day")
    opened, promotion = (
        1.0 * (rng.random((10, 328)) > 0.15),
        np.tile(1.0 * (np.arange(328) // 5 % 3 == 0), (10, 1)),
    )
    level = 100 * opened * (1 + 0.4 * promotion)
    inputs = {"open": Panel.of(days, 628, opened), "promotion": Panel.of(days, 628, promotion)}

    fit, lead = forecast(noisy(level)[:, :300], 28, "day", regressors=Regressors(inputs, {}))

    np.testing.assert_allclose(lead, level[:, 300:], rtol=0.07)
    assert set(fit.models()["regressors"].to_pylist()) == {"open, promotion"}
