import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import sales, store_for

from tallycast.aggregate.calibration import _accumulated
from tallycast.aggregate.query import remarks
from tallycast.aggregate.timeline import Timeline
from tallycast.core.calendar import Calendar, Windows

DATES = pd.date_range("2015-01-01", periods=72, freq="MS")


def long(rows, **columns):
    """Eight series to a region."""
    index = np.repeat(np.arange(len(rows)), rows.shape[1])
    frame = {"region": index // 8, "product": index, "date": np.tile(DATES[: rows.shape[1]], len(rows))}
    return pd.DataFrame(frame | {"sales": rows.ravel()} | {k: v.ravel() for k, v in columns.items()})


def coverage(store, truth, **question):
    rows = store.query(by="region", **question)
    lead = rows[rows["actual"].isna()]
    actual = truth.reshape(len(lead), -1).sum(axis=1)
    return np.mean((lead["lower"] <= actual) & (actual <= lead["upper"]))


@pytest.fixture(scope="module", params=["noise", "walk"])
def correlated(request, tmp_path_factory):
    """A hundred regions, whose series share most of their shocks."""
    random = np.random.default_rng(1)
    shocks = 2 * random.normal(size=(100, 1, 72)) + random.normal(size=(100, 8, 72))
    rows = 500 + (shocks.cumsum(axis=2) if request.param == "walk" else shocks)
    folder = tmp_path_factory.mktemp("correlated")
    return store_for(
        long(rows.reshape(800, 72)[:, :60]), folder, forecast={"horizon": 12, "models": "esm"}
    ), rows.sum(axis=1)[:, 60:]


@pytest.mark.parametrize("interval", ["month", "quarter", "year"])
def test_limits_hold_for_correlated_series_where_summed_variances_fail(correlated, interval):
    assert coverage(*correlated, interval=interval) > 0.85
    assert coverage(*correlated, interval=interval, variance="sum") < 0.7


def test_limits_are_not_merely_wide(correlated):
    assert 0.35 < coverage(*correlated, level=50) < 0.65


@pytest.mark.parametrize("with_std", [True, False])
@pytest.mark.parametrize(("sign", "expected"), [(1, 2.0), (-1, 0.0)])
def test_errors_of_forecasts_made_elsewhere_add_or_cancel(tmp_path, sign, expected, with_std):
    error = np.append(np.resize([1.0, -1, -1, 1], 48), [np.nan] * 3)
    frame = long(100 + np.array([error, sign * error]), predict=np.full((2, 51), 100), std=np.ones((2, 51)))
    store = store_for(
        frame, tmp_path, {"predict": "predict"} | ({"std": "std"} if with_std else {}), forecast={}
    )
    first = store.query().iloc[48]
    assert first["std"] == pytest.approx(expected, abs=0.15)
    assert first["flags"] == ""


def test_a_large_late_starter_widens_the_limits_at_once(tmp_path):
    rows = np.random.default_rng(2).normal([[20], [2000]], [[1], [100]], (2, 60))
    frame = long(rows).query("product == 0 or date >= '2019-07-01'")
    assert 50 < store_for(frame, tmp_path).query()["std"].iloc[60] < 250


def test_a_straight_line_does_not_widen_the_limits_of_other_series(tmp_path):
    rows = np.array([np.arange(30.0), np.append(np.full(18, np.nan), np.resize([5.0, 7, 6], 12))])
    assert store_for(long(rows).dropna(), tmp_path).query("product = 1")["std"].max() < 10


def test_a_first_standard_error_near_zero_does_not_blow_up_the_later_limits(tmp_path):
    rows = np.append(np.random.default_rng(2).normal(100, 5, 48), [np.nan] * 3)[None]
    std = np.append(np.full(48, 5.0), [1e-150, 5, 5])
    frame = long(rows, predict=np.full(51, 100), std=std)
    store = store_for(frame, tmp_path, {"predict": "predict", "std": "std"}, forecast={})
    assert store.query()["std"].tail(3).between(3, 20).all()


def test_an_average_has_the_standard_error_of_the_total_over_n(store):
    total, average = (store.query(statistic=s, interval="quarter").tail(4) for s in ("total", "average"))
    assert_allclose(average["std"], total["std"] / 12)


def test_reconciled_history_does_not_narrow_the_limits(store, tmp_path):
    assert_allclose(store.query()["std"], store_for(sales(), tmp_path).query()["std"])


def test_too_little_history_falls_back_and_says_so(tmp_path):
    rows = store_for(sales(3, 6), tmp_path).query()
    assert (rows["flags"] == "uncalibrated").all()
    assert_allclose(rows["std"], rows["direct_std"])
    assert "too few past errors" in remarks(pa.table(rows))[0]


def test_coarse_variances_are_those_of_the_dense_covariance():
    random = np.random.default_rng(3)
    timeline = Timeline(Windows(Calendar("week"), Calendar("month"), 2600, 2640), 2617, averages=False)
    one_step, growth = random.uniform(1, 4, (1, 40)), 1 + np.cumsum(random.uniform(0, 1, (1, 23)), axis=1)
    steps = np.arange(23)
    covariance = growth[0, np.minimum.outer(steps, steps)] - 0.6 + 0.6 * np.eye(23)
    covariance *= np.sqrt(np.outer(one_step[0, 17:], one_step[0, 17:]))
    weights = timeline.add(np.eye(40)).T[timeline.history :, 17:]
    result = _accumulated(one_step, growth, np.array([[0.4]]), timeline)
    assert_allclose(result[0, timeline.history :], np.diag(weights @ covariance @ weights.T))
