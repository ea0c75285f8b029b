import numpy as np
import pytest

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.models.intermittent import CROSTON, SBA, TSB, bucketed_rate, demand_rate
from tallycast.settings.forecast import ForecastSettings


def forecast(series, **settings):
    return forecast_panel(Panel.of(Calendar("month"), 600, series), 6, ForecastSettings(**settings))


# With α = β = ½: the sizes 4, 8, 2 smooth to 4, 6, 4, and the intervals 2, 3, 1 to 2, 2.5, 1.75.
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (CROSTON, [0, 0, 2, 2, 2, 2.4, 4 / 1.75]),
        (SBA, [0, 0, 1, 1, 1, 1.8, 3 / 1.75]),
        (TSB, [0, 0, 4 / 2, 4 / 4, 4 / 8, 6 * 9 / 16, 4 * 25 / 32]),
    ],
)
def test_recursions_match_a_case_worked_by_hand(model, expected):
    predict = np.empty(7)

    demand_rate(np.array([0, 4, 0, 0, 8, 2, np.nan]), model, 0.5, 0.5, predict)

    np.testing.assert_allclose(predict, expected)


def test_buckets_end_with_the_history_and_are_smoothed_as_worked_by_hand():
    predict = np.zeros(8)

    # The buckets' means are 6 (a part of one), 1, 3 and 0. From the third on, the rate is α.
    bucketed_rate(np.array([6, 0, 2, 6, 0, 0, 0, np.nan]), 2, 0.5, 1.0, predict)

    np.testing.assert_allclose(predict, [0, 6, 6, 8 / 3, 8 / 3, 17 / 6, 17 / 6, 17 / 12])


def test_one_freak_order_does_not_set_the_rate():
    demand = np.resize([0, 0, 0, 2.0], 80)
    demand[40] = 1000

    assert 0.4 < forecast([demand], models="intermittent").prediction.predict.values[-1] < 1


def test_large_orders_that_recur_count_in_full():
    demand = np.resize([0, 0, 1, 0, 1, 0, 1, 0, 0, 997.0], 205)

    lead = forecast([demand], models="intermittent").prediction.predict.values[-1]

    assert lead == pytest.approx(100, rel=0.2)


def test_only_series_with_many_zeros_get_intermittent_models():
    rng = np.random.default_rng(0)

    table = forecast([rng.poisson(0.3, 60), rng.poisson(30, 60)]).models().to_pandas()

    assert set(table[table.family == "intermittent"].series) == {0}


def test_any_series_gets_them_when_the_pool_has_nothing_else():
    table = forecast([np.random.default_rng(0).poisson(30, 60)], models="intermittent").models()

    assert set(table["family"].to_pylist()) == {"intermittent"}


def test_the_forecast_of_sparse_demand_is_near_its_rate():
    rng = np.random.default_rng(0)
    demand = (rng.random((500, 60)) < 0.2) * rng.integers(1, 10, (500, 60))

    lead = forecast(demand).prediction.predict.matrix(600, 606)

    assert lead.mean() == pytest.approx(1, abs=0.1)
    assert lead.std() < 0.5


@pytest.mark.parametrize(("chance", "deviation"), [(0.1, 1.0), (0.3, 1.5)])
def test_the_total_of_many_lumpy_items_is_unbiased(chance, deviation):
    rng = np.random.default_rng(0)
    demand = (rng.random((1500, 48)) < chance) * np.ceil(rng.lognormal(1, deviation, (1500, 48)))

    lead = forecast(demand).prediction.predict.matrix(600, 606)

    assert lead.mean() == pytest.approx(demand.mean(), rel=0.04)
