import numpy as np
import pytest
from models.panels import noise

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings

MONTHS, DAYS, HOURS = Calendar("month"), Calendar("day"), Calendar("hour")


def forecast(calendar, end, rows, horizon, inputs=None, events=None, **settings):
    """The fit and the lead for `rows`, whose last `horizon` periods are hidden and begin at `end`."""
    given = {name: Panel.of(calendar, end + horizon, x) for name, x in (inputs or {}).items()}
    actual = Panel.of(calendar, end + horizon, rows).between(None, end)
    regressors = Regressors(given, events or {})
    fit = forecast_panel(actual, horizon, ForecastSettings(**settings), regressors=regressors)
    return fit, fit.prediction.predict.matrix(end, end + horizon)


def rmse(lead, rows):
    return np.sqrt(np.mean((lead - rows[:, -lead.shape[1] :]) ** 2))


def promotions(*shape):
    return (np.random.default_rng(1).random(shape) < 0.2).astype(float)


@pytest.mark.parametrize("strategy", ["combine", "select"])
@pytest.mark.parametrize("kind", ["amount", "proportion"])
def test_an_input_explains_what_the_history_cannot(kind, strategy):
    offer, base = promotions(30, 72), 100 + 30 * np.sin(np.arange(72) * np.pi / 6)
    rows = (base + 60 * offer if kind == "amount" else base * (1 + offer)) + 2 * noise(30, 72)

    _, without = forecast(MONTHS, 600, rows, 12, strategy=strategy)
    _, given = forecast(MONTHS, 600, rows, 12, {"offer": offer}, strategy=strategy)

    assert rmse(without, rows) > 20
    assert rmse(given, rows) < 4


def test_inputs_that_say_the_same_share_their_effect():
    offer = promotions(10, 60)
    rows = 100 + 50 * offer + noise(10, 60)

    _, lead = forecast(MONTHS, 600, rows, 12, {"discount": 0.15 * offer, "price": 52 * (1 - 0.15 * offer)})

    assert rmse(lead, rows) < 1.5


def test_an_input_with_no_effect_is_mostly_left_out_and_the_table_says_which_were_kept():
    offer = promotions(100, 60)
    rows = 100 + 20 * offer + noise(100, 60).cumsum(axis=1)
    inputs = {"offer": offer, "wander": noise(100, 60, seed=2).cumsum(axis=1), "fixed": np.ones((100, 60))}

    fit, _ = forecast(MONTHS, 600, rows, 12, inputs)

    kept = fit.models().to_pandas().groupby("series")["regressors"].first()
    assert set(kept) <= {"offer", "offer, wander"}
    assert (kept == "offer").mean() > 0.85


def test_inputs_may_start_before_their_series_and_run_past_the_lead():
    offer = promotions(3, 90)
    actual = Panel.of(MONTHS, 600, [(100 + 50 * offer[i, 10 * i : 70]) for i in range(3)])

    regressors = Regressors({"offer": Panel.of(MONTHS, 620, offer)})
    fit = forecast_panel(actual, 12, ForecastSettings(), regressors=regressors)

    np.testing.assert_allclose(fit.prediction.predict.matrix(600, 612), 100 + 50 * offer[:, 70:82], rtol=0.01)


def test_an_input_raises_the_rate_of_intermittent_demand():
    offer = promotions(40, 132)
    rows = np.random.default_rng(0).poisson(0.2 + 4 * offer)

    _, lead = forecast(MONTHS, 600, rows, 12, {"offer": offer})

    assert lead[offer[:, -12:] == 1].mean() == pytest.approx(4.2, rel=0.15)
    assert lead[offer[:, -12:] == 0].mean() == pytest.approx(0.2, abs=0.1)


@pytest.mark.parametrize(
    ("interval", "length", "horizon"), [("hour", 2400, 480), ("day", 400, 40), ("week", 90, 13)]
)
@pytest.mark.parametrize("effect", [60, -100], ids=["sale", "closed"])
def test_an_event_marks_every_period_that_holds_its_day(interval, length, horizon, effect):
    calendar = Calendar(interval)
    end = int(calendar.periods(np.datetime64("2024-03-04")))
    opens = (
        calendar.times(np.arange(end + horizon - length, end + horizon)).astype("datetime64[D]").astype(int)
    )
    days = np.arange(opens[0] + 3, opens[-1], 37 if interval == "week" else 11)
    since = days[None] - opens[:, None]
    marked = ((since >= 0) & (since < (7 if interval == "week" else 1))).any(axis=1)
    rows = (100 + effect * marked) * (1 + 0.02 * noise(5, length))

    _, lead = forecast(calendar, end, rows, horizon, events={"fair": days})

    assert marked[-horizon:].any()
    assert rmse(lead, rows) < 3.5


def test_two_years_of_days_give_a_yearly_season_beside_the_weekly_one():
    t = np.arange(730 + 180)
    rows = 100 * (1 + 0.4 * np.sin(2 * np.pi * t / 365.25)) * (1 + 0.2 * (t % 7 > 4)) + 3 * noise(8, len(t))

    _, lead = forecast(DAYS, 20_000, rows, 180)

    assert rmse(lead, rows) < 5


def test_a_fixed_holiday_and_a_payday_are_found_without_being_named():
    dates = np.arange("2020-01-01", "2024-01-20", dtype="datetime64[D]")
    texts = dates.astype(str)
    closed, payday = np.char.endswith(texts, "-12-25"), np.char.endswith(texts, "-15")
    rows = (100 + 25 * payday + 2 * noise(5, len(dates))) * ~closed

    _, lead = forecast(DAYS, int(dates[-40].astype(int)), rows, 40)

    assert lead[:, closed[-40:]].max() < 10
    np.testing.assert_allclose(lead[:, payday[-40:]], 125, rtol=0.05)


def test_an_outage_on_the_last_day_is_passed_over_but_a_lasting_change_is_followed():
    rows = 100 + 3 * noise(2, 134)
    rows[0, 119] = 0
    rows[1, 108:] -= 50

    _, lead = forecast(DAYS, 20_000, rows, 14)

    np.testing.assert_allclose(lead.mean(axis=1), [100, 50], atol=5)


@pytest.mark.parametrize(
    ("interval", "seasons"), [("quarter", [4]), ("week", [52]), ("day", [7]), ("hour", [24, 168])]
)
def test_each_interval_learns_its_seasons(interval, seasons):
    m = max(seasons)
    rows = 100 + noise(5, 6 * m + 24) + sum(np.resize(10 * noise(k, seed=k), 6 * m + 24) for k in seasons)

    fit, lead = forecast(Calendar(interval), 2000, rows, m)

    assert rmse(lead, rows) < 1.5
    assert set(fit.models()["season"].to_pylist()) == {m}


def test_too_few_hours_for_a_week_still_give_the_day():
    rows = 100 + noise(5, 168) + np.resize(10 * noise(24, seed=1), 168)

    assert rmse(forecast(HOURS, 400_000, rows, 24)[1], rows) < 1.5


def test_zeros_before_a_launch_are_not_fitted():
    launched = 100 + noise(1, 30)

    _, lead = forecast(MONTHS, 600, np.hstack([np.zeros((1, 40)), launched]), 6)

    assert lead.tolist() == forecast(MONTHS, 600, launched, 6)[1].tolist()


def lead_of(fit, values):
    predict = fit.prediction.predict
    return predict.like(values.astype(float)).matrix(600, predict.end)


def test_a_price_that_hardly_moved_neither_throws_the_forecast_nor_leaves_the_limits_tight():
    price = np.hstack([10 - 0.01 * promotions(200, 48), np.full((200, 6), 10.0), np.full((200, 6), 11.0)])

    fit, lead = forecast(MONTHS, 600, 100 + 10 * noise(200, 60), 12, {"price": price})

    std, flags = lead_of(fit, fit.prediction.std), lead_of(fit, fit.prediction.flags)
    np.testing.assert_allclose(lead, 100, rtol=0.25)
    assert np.median(std[:, -1] / std[:, 5]) > 2
    assert (flags[:, 6:].astype(int) & Flag.EXTRAPOLATED).all()
    assert not (flags[:, :6].astype(int) & Flag.EXTRAPOLATED).any()


def test_a_clear_effect_is_carried_beyond_the_past_range():
    outlets = np.hstack([10 + 2 * promotions(5, 48), np.full((5, 12), 16.0)])
    rows = 50 * outlets + noise(5, 60)

    assert forecast(MONTHS, 600, rows, 12, {"outlets": outlets})[1].min() > 780


def test_an_input_that_begins_late_is_learnt_from_where_it_is_known():
    offer = promotions(10, 84)
    rows = 100 + 50 * offer + noise(10, 84)

    fit, lead = forecast(MONTHS, 600, rows, 12, {"offer": offer[:, 36:]})

    assert rmse(lead, rows) < 6
    assert set(fit.models()["regressors"].to_pylist()) == {"offer"}


def test_a_typo_does_not_hide_an_inputs_effect():
    offer = promotions(10, 60)
    rows = 100 + 30 * offer + noise(10, 60)
    rows[:, 20] *= 100

    assert rmse(forecast(MONTHS, 600, rows, 12, {"offer": offer})[1], rows) < 3
