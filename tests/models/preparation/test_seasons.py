import numpy as np
import pytest
from models.panels import noise

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.models.preparation.seasons import find_seasons
from tallycast.settings.forecast import ForecastSettings


def lead(calendar, end, series, horizon):
    made = forecast_panel(Panel.of(calendar, end, series), horizon, ForecastSettings()).prediction
    return made.predict.matrix(end, end + horizon)


@pytest.mark.parametrize("rule", ["week 48", "12-25", "07-04"])
@pytest.mark.parametrize("year", [2021, 2022, 2024])
def test_a_weekly_peak_follows_its_date_through_years_of_53_weeks(rule, year):
    weeks = Calendar("week")
    end = int(weeks.periods(np.datetime64(f"{year}-02-01")))
    days = weeks.times(np.arange(end - 12 * 52, end + 50)).astype("datetime64[D]")
    if rule == "week 48":
        peak = np.array([day.isocalendar().week == 48 for day in days.tolist()])
    else:
        peak = np.char.endswith((days[:, None] + np.arange(7)).astype(str), rule).any(axis=1)
    level = 100 + 300.0 * peak

    found = lead(weeks, end, [(level + 3 * noise(len(level)))[:-50]], 50)

    np.testing.assert_allclose(found[0], level[-50:], rtol=0.1)


def test_a_period_of_whole_weeks_sells_by_its_length_but_an_average_does_not():
    calendar = Calendar("month", "sunday", year_end=1, weeks="4-5-4", anchor="nearest")
    end = int(calendar.periods(np.datetime64("2023-02-01")))
    weeks = calendar.lengths(np.arange(end - 15, end + 12)) / 7
    level = np.array([100 * weeks, np.full(27, 100.0)])

    found = lead(calendar, end, (level + noise(2, 27))[:, :15], 12)

    assert weeks[15:].sum() == 53
    np.testing.assert_allclose(found, level[:, 15:], rtol=0.03)


@pytest.mark.parametrize("interval", ["half_hour", "quarter_hour"])
def test_periods_within_the_hour_learn_the_day_and_the_week(interval):
    calendar = Calendar(interval)
    t = np.arange(35 * calendar.per_day) / calendar.per_day
    level = (t % 1 > 0.3) * (100 + 50 * np.sin(2 * np.pi * t)) * np.where(t % 7 < 5, 1, 0.4)
    week = 7 * calendar.per_day

    found = lead(calendar, 10**6, [(level * (1 + 0.03 * noise(len(t))))[:-week]], week)

    np.testing.assert_allclose(found[0], level[-week:], rtol=0.1)


def test_from_the_third_cycle_an_index_rests_on_the_earlier_cycles():
    shapes = 10 * noise(1, 12) + 5 * np.eye(12)[5] * np.array([0, 0, 0, 0, 1, 1])[:, None]
    y = Panel.of(Calendar("month"), 600, [shapes.ravel()])

    mays = find_seasons(y, np.ones(1, bool)).additive.indices[5::12]

    assert mays[2:5] == pytest.approx(mays[2], abs=0.3)
    assert mays[5] > mays[2] + 0.7


@pytest.mark.parametrize("length", [10, 30, 72])
def test_one_step_limits_hold_where_the_season_drifts(length):
    season = (15 * noise(600, 1, 12) + 4 * noise(600, 7, 12, seed=1).cumsum(axis=1)).reshape(600, -1)
    rows = (200 + season + 3 * noise(600, 84, seed=2))[:, : length + 1]

    made = forecast_panel(Panel.of(Calendar("month"), 600, rows[:, :-1]), 1, ForecastSettings()).prediction

    last = made.predict.offsets[1:] - 1
    assert np.mean(np.abs(rows[:, -1] - made.predict.values[last]) < 1.645 * made.std[last]) == pytest.approx(
        0.9, abs=0.03
    )
