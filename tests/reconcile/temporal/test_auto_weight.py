"""Backtests whose right weight is known: 48 months are seen, and 12 more are forecast."""

import numpy as np
import pyarrow as pa
import pytest

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.core.shard import SERIES_ID
from tallycast.reconcile.temporal import FineAndCoarse, coarse_actual
from tallycast.reconcile.temporal.auto_weight import learn_weight
from tallycast.settings.temporal import TemporalSettings

MONTH, QUARTER, SERIES = Calendar("month"), Calendar("quarter"), 60
ALTERNATING = np.resize([1.0, -1.0], SERIES)[:, None]


def prediction(calendar, level, periods):
    panel = Panel.from_matrix(calendar, periods, np.broadcast_to(level, (SERIES, periods)).astype(float))
    return Prediction(panel, np.ones(len(panel.values)), np.zeros(len(panel.values), np.uint32))


def learned(fine, coarse, noise=1):
    """The actuals lie around 100 a month, and each model predicts its own level a month."""
    actual = Panel.from_matrix(MONTH, 60, np.random.default_rng(0).normal(100, noise, (SERIES, 60)))
    seen = actual.between(None, 48)
    windows = coarse_actual(seen, None, QUARTER, False)
    backtest = FineAndCoarse(seen, prediction(MONTH, fine, 60), windows, prediction(QUARTER, 3 * coarse, 20))
    series = pa.table({SERIES_ID: range(SERIES), "third": np.arange(SERIES) // 20})
    return learn_weight([(actual, backtest)], series, TemporalSettings(interval="quarter"), "auto", False)


@pytest.mark.parametrize(
    ("fine", "coarse", "weight"), [(120, 100, 1), (100, 120, 0), (130, 60, 0.45), (110, 120, 0)]
)
def test_clear_evidence_gives_the_weight_that_meets_the_actuals(fine, coarse, weight):
    assert learned(fine, coarse).weight == weight


def test_a_small_gain_earns_half_of_its_weight():
    found = learned(110, 95, noise=20)
    assert found.weight == pytest.approx(2 / 3 / 2, abs=0.1)
    assert -15 < found.leaves < -5


def test_what_helps_each_series_but_bends_their_total_earns_nothing():
    assert learned(100 + 20 * ALTERNATING, 104).weight == 0


def test_what_helps_the_total_but_harms_the_series_earns_little():
    assert learned(102, 100 + 40 * ALTERNATING).weight <= 0.05


def test_forecasts_that_agree_leave_the_weight_even():
    assert learned(110, 110).model_dump() == {"weight": 0.5, "leaves": None, "groups": None}
