import numpy as np
import pytest
from demand_events import EVENTS, INTERVALS, departures, flagged_when_clean
from hypothesis import given
from hypothesis import strategies as st

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.prediction import never_negative
from tallycast.core.shard import Regressors
from tallycast.models import cleaned, forecast_panel
from tallycast.models.preparation.averages import running_median
from tallycast.settings.forecast import ForecastSettings

MONTHS = Calendar("month")
SHAPE = np.array([6, 6, 8, 10, 12, 15, 17, 15, 10, 8, 6, 7]) * 100.0
COUNT = 16


def noisy(level, seed=0):
    return level * np.random.default_rng(seed).normal(1, 0.04, np.shape(level))


def forecast(y, calendar=MONTHS, end=600, horizon=12, **settings):
    """The prediction for one series, and its lead."""
    made = forecast_panel(Panel.of(calendar, end, [y]), horizon, ForecastSettings(**settings)).prediction
    return made, made.predict.values[-horizon:]


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("interval", INTERVALS)
def test_an_event_leaves_the_forecast_near_the_clean_one_and_a_step_is_followed(interval, event):
    found = departures(interval, event, COUNT)

    assert np.median(found) < 0.08
    assert (found < 0.15).mean() >= 0.75


@pytest.mark.parametrize("interval", INTERVALS)
def test_clean_series_with_trends_and_seasons_are_left_alone(interval):
    assert flagged_when_clean(interval, COUNT).sum() <= 2


def test_keep_lets_a_spike_through():
    assert np.median(departures("month", "last_spike", COUNT, outliers="keep")) > 0.2


@pytest.mark.parametrize("shape", [SHAPE, np.full(12, 1000.0)], ids=["seasonal", "flat"])
@pytest.mark.parametrize("months", range(7, 26))
def test_a_young_series_survives_a_big_last_month_or_a_typo_anywhere(months, shape):
    clean = noisy(np.resize(shape, months), months)
    series = [clean.copy() for _ in range(months)]
    for t, y in enumerate(series):
        y[t] *= 10 if t == months - 1 else 100

    made = forecast_panel(Panel.of(MONTHS, 600, series), 12, ForecastSettings()).prediction

    assert (made.flags & Flag.OUTLIER).all()
    # The first months of the season cannot be told from a trend, which the clean forecast follows too.
    assert made.predict.matrix(600, 612).mean(axis=1).max() < 2 * max(forecast(clean)[1].mean(), shape.max())


def test_a_young_series_keeps_a_peak_that_has_come_twice_and_a_steep_launch():
    twice = noisy(np.full(15, 100.0)) * np.resize([1, 1, 5, *[1] * 9], 15)
    launch = noisy(10 * 3.5 ** np.arange(7))

    for y in (twice, launch):
        assert forecast(y)[0].cleaned[len(y) - 1] == pytest.approx(y[-1])


@pytest.mark.parametrize("years", [2, 3, 5])
def test_a_typo_alone_is_replaced_and_neither_bends_the_season_nor_widens_the_limits(years):
    y = noisy(np.tile(SHAPE, years))
    y[13] = 1e5

    made, lead = forecast(y)

    assert np.flatnonzero(made.cleaned[: len(y)] != y).tolist() == [13]
    assert made.cleaned[13] == pytest.approx(600, rel=0.2)
    assert (made.flags == Flag.OUTLIER).all()
    np.testing.assert_allclose(lead, SHAPE, rtol=0.15)
    assert made.std[-12] < 100


@pytest.mark.parametrize(("years", "lost", "share"), [(2, slice(-7, -4), 0), (3, slice(-21, -15), 0.25)])
def test_a_lost_peak_does_not_erase_the_season_of_a_short_series(years, lost, share):
    y = noisy(np.tile(SHAPE, years))
    y[lost] *= share

    made, lead = forecast(y)

    assert made.flags[-1] == Flag.OUTLIER
    np.testing.assert_allclose(lead, SHAPE, rtol=0.15)


@pytest.mark.parametrize("years", [2, 4])
def test_a_peak_that_comes_every_year_is_kept(years):
    made, lead = forecast(noisy(np.tile([100.0] * 11 + [900], years)))

    assert not made.flags.any()
    assert lead[-1] == pytest.approx(900, rel=0.1)


def test_a_yearly_peak_of_a_few_days_is_kept():
    days = np.arange("2021-01-01", "2023-12-31", dtype="datetime64[D]")
    peak = np.isin([text[5:] for text in days.astype(str)], ["12-21", "12-22", "12-23"])

    made, lead = forecast(noisy(100 + 400.0 * peak)[:-20], Calendar("day"), int(days[-20].astype(int)), 20)

    assert not made.flags.any()
    np.testing.assert_allclose(lead[peak[-20:]], 500, rtol=0.2)


@pytest.mark.parametrize("rate", [0.05, -0.05])
def test_steep_growth_or_decline_is_no_outlier(rate):
    y = noisy(100 * np.exp(rate * np.arange(40)))

    assert np.array_equal(forecast(y)[1], forecast(y, outliers="keep")[1])


def test_a_last_value_that_may_be_a_new_level_widens_the_limits():
    y = noisy(np.full(36, 100.0))

    assert forecast([*y, 300])[0].std[-1] > 3 * forecast([*y, 100])[0].std[-1]


def test_a_new_items_first_climb_is_not_carried_on():
    _, lead = forecast([*np.zeros(30), 12, 35, 52, 74, 88])

    np.testing.assert_allclose(lead, 88, rtol=0.2)


def test_a_new_items_first_stock_out_is_no_end():
    made, lead = forecast([2, 9, 15, 33, 32, 30, 34, 29, 31, 0, 0])

    assert made.flags[-1] == Flag.OUTLIER
    assert lead[0] == pytest.approx(31, rel=0.15)


@pytest.mark.parametrize("last", [0, 1000])
@pytest.mark.parametrize("shape", [np.full(12, 100.0), SHAPE / 7], ids=["flat", "seasonal"])
def test_a_series_without_noise_is_cleaned_too(shape, last):
    made, lead = forecast([*np.tile(shape, 3)[:-1], last])

    assert made.flags[-1] == Flag.OUTLIER
    np.testing.assert_allclose(lead, shape, rtol=0.06)


def test_spikes_that_keep_coming_stay_in_the_mean():
    y = noisy(np.full(120, 100.0))
    y[[7, 21, 38, 52, 70, 83, 101, 119]] = 1000

    assert forecast(y)[1].mean() == pytest.approx(y.mean(), rel=0.05)


def test_a_model_of_totals_is_spared_a_lone_spike_but_not_those_that_keep_coming():
    lone, many = noisy(np.full((2, 60), 100.0))
    lone[59] = many[[7, 21, 38, 52]] = 1000

    found = cleaned(Panel.of(MONTHS, 600, [lone, many, []]), ForecastSettings(), Regressors(), recurring=True)

    np.testing.assert_allclose(found.series(0), [*lone[:59], 100], rtol=0.05)
    np.testing.assert_allclose(found.series(1), many, rtol=0.02)


def test_a_rare_return_is_read_as_no_sale_and_keeps_the_floor():
    made, lead = forecast([30, 45, 38, 52, 41, 47, -5000, 0, 0, 0, 0])

    assert made.flags[-1] & Flag.RETURNS
    assert made.cleaned[6] >= 0
    assert 0 <= lead.min() <= lead.max() < 45


def test_series_that_really_have_both_signs_keep_them():
    returned, winters = np.full(48, 20.0), np.tile([-3.0, 1, 5, 9, 14, 18, 20, 19, 15, 9, 4, 1], 4)
    returned[[5, 30]] = -2
    series = [returned, winters, np.arange(45.0, -3, -1), np.random.default_rng(0).normal(0, 1, 48)]

    assert never_negative(Panel.of(MONTHS, 600, series), "auto").tolist() == [True, False, False, False]


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=30), st.integers(0, 8))
def test_the_running_median_matches_numpy(values, half):
    x, width = np.array(values, float), min(2 * half + 1, len(values))
    starts = np.clip(np.arange(len(x)) - half, 0, len(x) - width)

    assert running_median(x, half, 1).tolist() == [np.median(x[a : a + width]) for a in starts]
