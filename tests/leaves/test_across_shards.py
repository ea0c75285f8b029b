"""Laws of learning and blending, on awkward panels of every interval."""

import numpy as np
import pyarrow as pa
import pytest

from tallycast.core.calendar import INTERVALS, Calendar
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.shard import SERIES_ID, Regressors, Shard
from tallycast.leaves.across_shards import learn_from_shards, score_backtest
from tallycast.leaves.forecasting import Borrowed, forecast_shard
from tallycast.settings.forecast import ForecastSettings

SETTINGS = ForecastSettings()
TOO_SHORT = 11
"""The seed of nine series of five days."""


def awkward(seed):
    """Series of any size and sparseness, with gaps, late starts, ends, spikes, inputs and an event."""
    random = np.random.default_rng(seed)
    calendar = Calendar(INTERVALS[seed % len(INTERVALS)])
    count, periods, horizon = (
        random.choice([9, 45]),
        random.choice([6, 14, 30, 75, 400]),
        random.choice([1, 5, 40]),
    )
    periods = min(periods, 30) if calendar.per_year < 12 else periods
    end, steps = int(calendar.periods(np.datetime64("2020-03-01"))), np.arange(periods)
    season = np.maximum(1 + 1.2 * np.sin(2 * np.pi * steps / max(calendar.seasons, default=3)), 0)
    y = random.poisson(10 ** random.uniform(-1.5, 3, (count, 1)) * season) * 10.0 ** random.choice(
        [0, 0, -9, 12]
    )
    y[random.random(y.shape) < random.choice([0, 0.3])] = np.nan
    y[(steps < random.integers(-2 * periods, periods, (count, 1)))] = np.nan
    y[0, periods // 2 :], y[1, -1], y[2] = 0, 1e4 * np.nanmax(y), -y[2]
    y[:, -1] = np.nan_to_num(y[:, -1])
    actual = Panel.from_matrix(calendar, end, y)
    layout = actual.between(None, end + horizon)
    inputs = {
        "price": layout.like(random.choice([1.0, 2.0], len(layout.values))),
        "fixed": layout.like(np.zeros(len(layout.values))),
    }
    days = calendar.times(end + np.array([-3, -2, 0])).astype("datetime64[D]").astype(np.int64)
    shard = Shard(0, actual, Regressors(inputs, {"fair": days}) if random.random() < 0.5 else Regressors())
    kinds = [[None, "a", "b"][i % 3] for i in range(count)]
    series = pa.table(
        {SERIES_ID: range(count), "item": range(count), "kind": kinds, "size": random.random(count)}
    )
    return shard, series, Origin(end - periods, end - 1, int(horizon))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [seed for seed in range(16) if seed != TOO_SHORT])
def test_a_blend_is_finite_keeps_its_sign_and_ignores_its_shard(seed):
    shard, series, origin = awkward(seed)
    lessons = learn_from_shards([shard], series, ["item"], origin, SETTINGS, None)

    def forecast(part, groups):
        borrowed = Borrowed(lessons.learned, groups, np.array([0.2, 0.4, 0.4]))
        return forecast_shard(part, origin, SETTINGS, None, borrowed)

    whole, models = forecast(shard, lessons.groups)
    predict, std = whole.prediction.predict, whole.prediction.std
    assert np.isfinite(predict.values).all()
    assert (std >= 0).all()
    assert (predict.values[predict.owners() != 2] >= 0).all()
    np.testing.assert_allclose(np.bincount(models["series"], models["weight"]), 1)

    last = np.array([len(shard.actual) - 1])
    inputs = {name: x.take(last) for name, x in shard.regressors.inputs.items()}
    lone = Shard(last[0], shard.actual.take(last), Regressors(inputs, shard.regressors.events))
    alone, _ = forecast(lone, {name: codes[last] for name, codes in lessons.groups.items()})
    np.testing.assert_array_equal(alone.prediction.predict.values, predict.series(last[0]))

    scores = score_backtest([shard], lessons.sample, lessons.groups, lessons.learned, origin, SETTINGS, None)
    assert (scores.errors >= 0).all()


def test_a_panel_with_too_little_to_learn_from_says_so():
    shard, series, origin = awkward(TOO_SHORT)
    lessons = learn_from_shards([shard], series, ["item"], origin, SETTINGS, None)
    assert lessons.learned is None
    assert "alone" in lessons.summary.remark
